"""check.html, opened as a file in a real browser."""

import gzip
import json
import re
from datetime import timedelta

import httpx
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from bellbeacon import check_draw
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.slips import make_slips
from tests.support import cheats
from tests.support.cheats import ENTRANTS, HONEST_DRAND
from tests.support.forgeries import NAMES, SEEN_IN_A_SAVED_DRAW, saved_draw
from tests.support.javascript import built
from tests.support.mock_beacon import URL, problem
from tests.support.web import serving

FAILED = "Check failed. Do not rely on this draw."


@pytest.fixture
def checker(page):
    page.goto((built() / "check.html").as_uri())
    page.get_by_text("a drand network of your own").click()
    page.get_by_label("Its chain hash").fill(HONEST_DRAND.info["hash"])
    return page


@pytest.fixture
def beacon(world):
    """A mock beacon on loopback that has made a draw, at `link`."""
    beacon = cheats.Honest(world, 1)

    def answer(path):
        reply = beacon.handle(httpx.Request("GET", URL + path))
        return reply.status_code, reply.read(), {"Access-Control-Allow-Origin": "*"}

    beacon.output = beacon.client().draw_sample(ENTRANTS, anchor=True)
    with serving(answer) as url:
        beacon.link = beacon.output.link.replace(URL, url)
        yield beacon


def says(page, headline):
    expect(page.locator("#verdict strong")).to_have_text(headline)


def paste(page, link):
    page.get_by_label("The draw’s link").fill(link)
    page.get_by_role("button", name="Check").click()


def choose(page, text):
    file = {"name": "draw.json", "mimeType": "application/json", "buffer": text.encode()}
    page.get_by_label("Or a saved draw").set_input_files(file)


def assert_accessible(page):
    for width, scheme in [(1280, "light"), (320, "dark")]:
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        found = Axe().run(page, options={"resultTypes": ["violations"], "preload": False})
        assert not found.response["violations"], found.generate_report()


def test_it_is_one_small_file_under_a_policy_of_hashes():
    data = (built() / "check.html").read_bytes()
    assert len(gzip.compress(data)) < 60_000
    assert re.search(rb"content=\"default-src 'none'; script-src 'sha256-[\w+/=]{44}';", data)


@pytest.mark.long
def test_a_pinned_link_is_judged_by_the_visitors_answer_and_saved(checker, beacon, tmp_path):
    paste(checker, f" <{beacon.link}> ")
    says(checker, "Fair, if you had this link in time.")
    expect(checker.locator("legend")).to_contain_text("31 Jan 2026, 14:00:27 CET?")
    expect(checker.locator("#outcome bdi")).to_have_text(beacon.output.outcome)
    expect(checker.locator("#notice")).to_contain_text("NOT certified")
    assert_accessible(checker)
    checker.get_by_label("Yes").check()
    says(checker, "Fair.")
    checker.get_by_label("No, or I am not sure").check()
    says(checker, "Not shown to be fair.")
    with checker.expect_download() as saving:
        checker.get_by_role("button", name="Save this draw").click()
    saving.value.save_as(file := tmp_path / "draw.json")
    assert check_draw(file).outcome == beacon.output.outcome

    beacon.seen.clear()
    choose(checker, file.read_text())
    says(checker, "Fair, if you had this link in time.")
    assert not beacon.seen
    paste(checker, beacon.link[:-64] + "0" * 64)
    says(checker, FAILED)
    paste(checker, "")
    says(checker, "Not shown to be fair.")
    expect(checker.locator("#question")).to_be_hidden()
    expect(checker.locator("#outcome bdi")).to_have_text(beacon.output.outcome)


@pytest.mark.long
def test_a_visitor_who_comes_early_keeps_the_pin_and_sees_the_outcome(checker, beacon, world):
    world.sleeps.clear()
    checker.clock.set_fixed_time(world.now() + timedelta(seconds=1))
    paste(checker, beacon.link[:-65])
    says(checker, "Not drawn yet.")
    expect(checker.locator("#keep code")).to_have_text(beacon.link)
    expect(checker.locator("#outcome")).to_be_hidden()
    expect(checker.locator("#warnings")).to_contain_text("An id alone")
    world.sleep(31)
    checker.clock.set_fixed_time(world.now())
    says(checker, "Fair.")
    expect(checker.locator("#outcome bdi")).to_have_text(beacon.output.outcome)
    checker.reload()
    expect(checker.get_by_label("The draw’s link")).to_have_value(beacon.link)


@pytest.mark.long
def test_trying_a_short_link_again_gives_no_second_chance(checker, beacon, world):
    world.sleeps.clear()
    checker.clock.set_fixed_time(world.now() + timedelta(seconds=1))
    beacon.edit("/v1/lists/", lambda _: problem(404, "lost"))
    paste(checker, beacon.link[:-65])
    says(checker, "Cannot check now.")
    expect(checker.get_by_label("The draw’s link")).to_have_value(beacon.link)
    beacon.edit("/", lambda answer: answer)
    beacon.discard()
    beacon.shown = beacon.attempt()
    checker.get_by_role("button", name="Check").click()
    says(checker, FAILED)


@pytest.mark.long
def test_forgeries_show_no_outcome(checker, beacon):
    for forge, reason in SEEN_IN_A_SAVED_DRAW.values():
        choose(checker, forge())
        expect(checker.locator("#verdict")).to_contain_text(reason, ignore_case=True)
        says(checker, FAILED)
        expect(checker.locator("#draw")).to_be_hidden()
    checker.get_by_role("button", name="Remove").click()
    false = {"anchor": {"round": 1, "signature": HONEST_DRAND.signature(1)}}
    beacon.edit("/v1/requests/", lambda answer: answer | false)
    paste(checker, beacon.link)
    says(checker, FAILED)
    paste(checker, beacon.link[:-1])
    expect(checker.locator("#verdict")).to_contain_text("cut short")


@pytest.mark.long
def test_the_list_is_searched_and_stays_text(checker):
    entries = ["José O’Brien", "<img src=x>" + "w" * 200, *map(str, range(300))]
    terms = {"label": "<b>Fête</b>", "anchor": HONEST_DRAND.anchor(at="2026-01-31T12:00:00.000Z")}
    choose(checker, json.dumps(saved_draw(entries, terms=terms)))
    expect(checker.locator("#warnings")).to_contain_text("later than it was set for")
    checker.get_by_label("Find an entry").fill("jose o'brien")
    checker.keyboard.press("Enter")
    expect(checker.locator("#found")).to_contain_text("José O’Brien is in row 1.")
    checker.get_by_text("Every entry").click()
    checker.get_by_role("button", name="Show more").click()
    expect(checker.locator("#list bdi")).to_have_text(entries)
    expect(checker.locator("#terms bdi")).to_have_text("<b>Fête</b>")
    assert checker.evaluate("document.documentElement.scrollWidth <= innerWidth")

    slips = make_slips(NAMES)
    listed = EntryList.of([slip.entry for slip in slips], private=True)
    choose(checker, json.dumps(saved_draw(listed=listed)))
    paste(checker, slips[1].link(f"{URL}/draws/{1:032x}"))
    expect(checker.locator("#found")).to_contain_text("Bo is in row 2.")
    assert_accessible(checker)


@pytest.mark.long
def test_a_browser_without_ed25519_is_told_what_it_needs(page):
    page.add_init_script(
        "crypto.subtle.importKey = async () => { throw new DOMException('', 'NotSupportedError') }"
    )
    page.goto((built() / "check.html").as_uri())
    expect(page.locator("#unable")).to_have_text(re.compile("too old.*Safari 17, Firefox 129"))
    expect(page.locator("form#ask")).to_be_hidden()
