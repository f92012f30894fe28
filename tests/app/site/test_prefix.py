"""A beacon whose public URL has a path, behind a proxy that takes the path off."""

import re

import pytest
from playwright.sync_api import expect

from tests.app.site.stage import staged
from tests.support.draw_form import reviewed
from tests.support.site_pages import FIXED_PAGES

PREFIX = "/physics/beacon"


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    with staged(folder, public_url=f"https://lab.test{PREFIX}/", nist_period=60) as stage:
        stage.draw, stage.lost = stage.ask(["Ada", "Bo"]), stage.ask(["Cy"])
        stage.round(stage.draw)
        stage.abort(stage.plan(stage.lost))
        yield stage


def test_every_address_on_every_page_keeps_the_path(stage):
    own = [
        f"/{part}/{each.id}" for part in ("draws", "requests") for each in (stage.draw, stage.lost)
    ]
    paged = ["/rounds/1", "/rounds/2", "/pulses/1", "/rounds?start=1", "/pulses?start=1"]
    for path in [*FIXED_PAGES, *own, *paged, "/draws?skip=1", "/nowhere"]:
        addresses = re.findall(r'(?:href|src|action)="(/[^"]*)"', stage.http.get(path).text)
        assert addresses and all(each.startswith(f"{PREFIX}/") for each in addresses), path
        assert not any(each.startswith(PREFIX * 2) for each in addresses), path


def test_redirects_keep_the_path(stage):
    shown = stage.http.post("/draws", data={"kind": "dice"})
    for answer in (
        stage.http.get("/rounds?q=1"),
        stage.http.get("/pulses?q=1"),
        stage.http.post("/request", data={"bits": "8"}),
        stage.http.post("/draws", data={"kind": "dice"} | reviewed(shown)),
    ):
        assert answer.headers["location"].startswith(f"{PREFIX}/")


@pytest.mark.long
def test_the_browser_verifies_a_draw_and_asks_for_nothing_outside_the_path(page, stage):
    strays = []

    def proxy(route):
        path = route.request.url.removeprefix(stage.url)
        if path.startswith(f"{PREFIX}/"):
            route.fulfill(response=route.fetch(url=stage.url + path.removeprefix(PREFIX)))
        else:
            strays.append(path)
            route.abort()

    page.route("**/*", proxy)
    page.goto(f"{stage.url}{PREFIX}/draws/{stage.draw.id}")
    expect(page.locator(".verdict")).to_contain_text("This outcome follows")
    page.get_by_role("link", name="Request", exact=True).click()
    page.get_by_label("Bits", exact=True).fill("0")
    expect(page.locator("#estimate")).to_contain_text("greater than or equal to 1")
    page.unroute_all(behavior="ignoreErrors")
    assert not strays
