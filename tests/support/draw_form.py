"""Fills in the form for a draw, as an organiser with JavaScript does."""

import csv
import io
import re

from playwright.sync_api import expect

from tests.support.workbooks import workbook

ORDERS = (
    "Timestamp,Email Address,Your name,How many tickets?,Anything else?\r\n"
    '2026/03/01 10:00:00,ada@example.test,Ada Lund,1,"Good luck, all"\r\n'
    "2026/03/01 10:05:00,bo@example.test,Bo Kim,2,\r\n"
    "2026/03/01 11:00:00,ada@example.test,ada lund,40,\r\n"
    '2026/03/02 09:00:00,cecile@example.test,Cécile O’Brien,1,"Two\nlines"\r\n'
    "2026/03/02 09:30:00,ada@example.test,Ada Lund,40,\r\n"
    "2026/03/03 08:00:00,di@example.test,Di Okafor,1,\r\n"
).encode()
"""A form's export with a repeat buyer."""


def form_export(rows):
    """As a form's answers are exported: about 100 bytes a row, most of them not needed."""
    why = '"Because, well, I would like to win it all"'
    lines = (
        f"2026-03-01 10:00:00,Entrant {row},e{row}@example.test,{1 + row % 5},{why}\r\n"
        for row in range(rows)
    )
    return ("Timestamp,Your name,E-mail,Tickets,Why\r\n" + "".join(lines)).encode()


def reviewed(summary):
    """The field that publishes the draw which this response summarises."""
    return {"reviewed": re.search(r'name="reviewed" value="(\w+)"', summary.text)[1]}


def open_form(page, url, private=False):
    page.goto(f"{url}/draws{'/private' * private}")
    expect(page.locator("#tally")).to_be_attached()


def open_file(page, content, name="list"):
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})
    expect(page.locator("#close-file")).to_be_visible()
    expect(page.locator("#tally")).not_to_contain_text("Reading")


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def use_tickets_and_merge(page):
    """Takes both of the form's offers for ORDERS."""
    press(page, "Use it as tickets")
    press(page, "Merge by e-mail address")


def check(page):
    press(page, "Check the draw")
    expect(page.locator("#preview")).to_be_focused()


def publish(page):
    """Ends on the draw's page or, for a private list, at the offer of its slips."""
    check(page)
    press(page, "Publish the")


def rows_of(download):
    return list(csv.DictReader(io.StringIO(download.path().read_text("utf-8-sig"))))


def save_slips(page):
    """The download of slips.csv, once its links can be made."""
    with page.expect_download(lambda each: each.suggested_filename == "slips.csv") as saving:
        page.get_by_role("link", name="Save slips.csv").click()
    return saving.value


def form_stops(page, url):
    """Yields a name in each state of the form."""
    open_form(page, url)
    yield "form"
    open_file(page, ORDERS)
    yield "form-export"
    use_tickets_and_merge(page)
    check(page)
    yield "form-checked"
    open_file(page, workbook([["Name", "Tickets"], ["Ada", 2], ["#N/A", 3], ["Total", 5]]))
    yield "form-doubts"
    open_file(page, "Dvořák\nŁukasz\nBo".encode("cp1250"))
    yield "form-encoding"
    press(page, "Close the file")
    page.fill("#entries", "ada@example.test, bo@example.test, cy@example.test")
    press(page, "It is 3 entries")
    check(page)
    yield "form-addresses"
    page.get_by_label("A number can come twice").check()
    check(page)
    yield "form-dice"
    page.get_by_label("Pick from a list").check()
    open_file(page, b"%PDF-1.7")
    yield "form-refused"
    open_file(page, form_export(60))
    page.get_by_label("Only you").check()
    publish(page)
    expect(page.locator("#published")).to_be_visible()
    yield "form-slips"
