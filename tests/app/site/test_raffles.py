"""A club's raffle from its spreadsheet to a member's verdict, with no terminal.

The test plays the worker and drand, so that the draw's time can come without waiting for it.
"""

import csv
import io
import re
from contextlib import contextmanager
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from bellbeacon.format.draws.slips import Slip
from bellbeacon.format.pulse import from_milliseconds, to_milliseconds
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.store import requests
from tests.app.site.browsing import open_slips, saved, set_clock
from tests.app.site.stage import staged
from tests.support import draw_form
from tests.support.browser import PATIENCE_MS

pytestmark = pytest.mark.long
TICKETS = {"Ada Lund": 81, "Bo Kim": 2, "Cécile O’Brien": 1, "Di Okafor": 1}
NAMES = list(TICKETS)
IN_TOKYO = re.compile(r" 0?9:00 GMT\+9 \(.* UTC\)")
NOTE_ERRORS = """
    const shown = () => [...document.querySelectorAll(".bad, [role=alert], [data-tone=bad]")]
        .filter((each) => each.checkVisibility() && each.textContent.trim());
    new MutationObserver(() => shown().forEach((each) => window.noteError(each.textContent)))
        .observe(document, { subtree: true, childList: true, attributes: true });
"""


@pytest.fixture
def stage(tmp_path):
    with staged(tmp_path, drand="quicknet") as stage:
        stage.round()
        yield stage


@contextmanager
def visitor(browser, zone):
    """A browser of their own, in which no error may ever show."""
    errors = []
    with browser.new_context(timezone_id=zone, locale="en-GB") as context:
        context.expose_function("noteError", lambda text: errors.append(text))
        context.add_init_script(NOTE_ERRORS)
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error.message))
        yield page
    assert not errors


def schedule(page, stage, label, private):
    """From the Forms export to a round with its result. Gives the request."""
    draw_form.open_form(page, stage.url, private)
    draw_form.open_file(page, draw_form.ORDERS)
    draw_form.use_tickets_and_merge(page)
    page.fill("#prizes", "Bicycle\nMug")
    page.fill("#label", label)
    at = from_milliseconds((now_ms() // DAY_MS + 2) * DAY_MS)
    page.fill("#at", f"{at + timedelta(hours=9):%FT%H:%M}")
    draw_form.check(page)
    expect(page.locator("#preview")).to_contain_text(IN_TOKYO)
    with page.expect_response(lambda answer: answer.status == 303):
        draw_form.press(page, "Publish the")
    with stage.database.read() as connection:
        (request,) = requests.waiting(connection)
    assert request.at_ms == to_milliseconds(at)
    stage.round(request)
    return request


def announced_link(page):
    expect(page.locator("#announcement")).to_contain_text("2 winners from 4 entries")
    expect(page.locator("#announcement")).to_contain_text(IN_TOKYO)
    return re.search(r"http\S+/[0-9a-f]{64}", page.locator("#announcement").inner_text())[0]


def comes_later(page, link, request):
    set_clock(page, request.at_ms + DAY_MS)
    page.goto(link)
    expect(page.locator(".judgement")).to_contain_text(re.compile(r"before .* 18:59:57 GMT-5\?"))
    page.get_by_role("button", name="Yes, before then").click()
    expect(page.locator(".judgement strong")).to_have_text("Fair.")


def rows_in(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def test_a_public_raffle(browser, stage):
    with visitor(browser, "Asia/Tokyo") as secretary, visitor(browser, "America/Bogota") as member:
        request = schedule(secretary, stage, "Spring raffle", private=False)
        link = announced_link(secretary)
        set_clock(secretary, request.at_ms)
        stage.settle(request)
        comes_later(member, link, request)
        winners = stage.answer(request)["outcome"]
        expect(member.get_by_role("heading", level=1)).to_have_text("Spring raffle")
        expect(member.locator(".outcome bdi")).to_have_text(winners)
        for typed, name in [("cecile o'brien", NAMES[2]), ("ADA", NAMES[0])]:
            member.get_by_label("Find my entry").fill(typed)
            member.keyboard.press("Enter")
            fate = "Drawn in place" if name in winners else "Not drawn"
            found = re.compile(f"{name} is in row ., with {TICKETS[name]} tickets?. {fate}")
            expect(member.locator(".finder li")).to_have_text([found])
        secretary.reload()
        expect(secretary.locator(".judgement[data-tone=good]")).to_contain_text("This browser saw")


def test_a_private_raffle(browser, page, stage):
    sent = []
    with visitor(browser, "Asia/Tokyo") as secretary, visitor(browser, "America/Bogota") as member:
        for each in (secretary, member):
            each.on(
                "request", lambda out: sent.extend([out.url.split("#")[0], out.post_data or ""])
            )
        request = schedule(secretary, stage, "Members’ draw", private=True)
        file = draw_form.save_slips(secretary).path()
        table, slips = file.read_bytes(), rows_in(file)
        seen_by_form = secretary.evaluate("({...localStorage})")
        secretary.get_by_role("link", name="Open the draw’s page").click()
        link = announced_link(secretary)
        names = [row["Entry"] for row in slips]
        assert {row["Entry"]: int(row["Tickets"]) for row in slips} == TICKETS
        bo = names.index("Bo Kim") + 1
        assert slips[bo - 1]["Email Address"] == "bo@example.test"
        assert {row["Link"].split("#")[0] for row in slips} == {link}
        assert saved(secretary, "Save the slips with their links").read_bytes() == table
        set_clock(secretary, request.at_ms)
        stage.settle(request)
        rows = stage.answer(request)["rows"]

        comes_later(member, slips[bo - 1]["Link"], request)
        expect(member.locator(".outcome bdi")).to_have_text([f"Row {row}" for row in rows])
        fate = "Drawn in place" if bo in rows else "Not drawn"
        expect(member.locator(".own-entry")).to_contain_text(
            f"Bo Kim is in row {bo}, with 2 tickets. {fate}"
        )
        member.get_by_label("Find my entry").fill(slips[bo - 1]["Slip"].replace("Bo", "Mal"))
        member.keyboard.press("Enter")
        expect(member.locator(".finder li")).to_contain_text("NOT in the list")

        # As if she had gone from the form to the draw's page only after the draw.
        secretary.evaluate("sessionStorage.clear(); localStorage.clear()")
        secretary.evaluate("(seen) => void Object.assign(localStorage, seen)", seen_by_form)
        secretary.reload()
        open_slips(secretary, table)
        expect(secretary.locator(".outcome bdi")).to_have_text([names[row - 1] for row in rows])
        winners = rows_in(saved(secretary, "Save the winners"))
    assert [(row["Prize"], row["Entry"], row["Email Address"]) for row in winners] == [
        (prize, names[row - 1], slips[row - 1]["Email Address"])
        for prize, row in zip(["Bicycle", "Mug"], rows, strict=True)
    ]
    assert winners[0]["Source"].startswith("NOT certified") and "Slip" not in winners[0]
    assert winners[0]["Fairness"].startswith("Fair: ")

    folder = stage.folder.rglob("*")
    stored = b"".join(path.read_bytes() for path in folder if path.is_file()).decode("latin-1")
    opened = [Slip.parse(row["Slip"]) for row in slips]
    assert [slip.entry for slip in opened] == sorted(slip.entry for slip in opened)
    assert opened[0].entry in stored and opened[0].entry in "".join(sent)
    secrets = ["Lund", "Okafor", "example.test", *(slip.salt.hex() for slip in opened)]
    assert [each for each in secrets if each in stored + "".join(sent)] == []

    page.goto(link)
    for wrong, cause in [
        (table.replace(b"Bo%20Kim", b"Mal"), f"Row {bo} is not in this draw’s list"),
        (table.replace(b"#slip=4%3A", b"#slip=5%3A"), "Row 4 is not in this draw’s list"),
        (table[: table.rindex(b"\r\n4,")], "has 3 slips, and this draw has 4"),
        (draw_form.ORDERS, "not a draw’s slips.csv"),
    ]:
        open_slips(page, wrong)
        expect(page.locator("#organiser .bad")).to_contain_text(cause)
    expect(page.locator(".outcome bdi").first).to_contain_text("Row ")
