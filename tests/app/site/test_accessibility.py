"""axe finds nothing on any page, wide or narrow, light or dark."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.app.site.tour import tour

pytestmark = pytest.mark.long


def test_every_page(page, stage):
    axe, found = Axe(), {}
    for name in tour(page, stage):
        expect(page.locator("[data-verdict=checking]")).to_have_count(0)
        for width, scheme in [(1280, "light"), (360, "dark")]:
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme)
            page.evaluate(
                "document.querySelectorAll('details').forEach((each) => each.open = true)"
            )
            assert page.evaluate("document.documentElement.scrollWidth") <= width, name
            for violation in axe.run(
                page, options={"resultTypes": ["violations"], "preload": False}
            ).response["violations"]:
                found[name, scheme, violation["id"]] = [
                    node["html"][:120] for node in violation["nodes"][:3]
                ]
    assert not found
    page.evaluate("document.querySelector('main').append(document.createElement('input'))")
    assert "label" in [each["id"] for each in axe.run(page).response["violations"]]
