"""The forms as a browser without JavaScript sends them."""

import html
import re
from datetime import date, timedelta

import pytest

from bellbeacon import list_hash
from bellbeacon_app.site.draw_form import DRAW_BODY_BYTES, MAX_UPLOAD_BYTES
from bellbeacon_app.store import api_keys, requests
from tests.app.site.stage import staged
from tests.support.data import DATA
from tests.support.draw_form import form_export


def made(stage, answer):
    assert answer.status_code == 303, answer.text
    return stage.http.get("/v1/requests/" + answer.headers["location"].rpartition("/")[2]).json()


def refusal(answer):
    alert = re.search(r'role="alert">(.*?)</p>', answer.text)
    return answer.status_code, html.unescape(alert[1]) if alert else None


def waiting(stage):
    with stage.database.read() as connection:
        return len(requests.waiting(connection))


def test_sending_a_form_twice_makes_one_request_but_changing_it_makes_another(stage):
    form = {"bits": " 1,024 ", "error": "1e-20", "label": " é ", "token": "once"}
    first, again = (made(stage, stage.http.post("/request", data=form)) for _ in range(2))
    assert (first["bits"], first["error"], first["label"]) == (1024, "1e-20", "é")
    assert again["id"] == first["id"]
    assert made(stage, stage.http.post("/request", data=form | {"bits": "8"}))["id"] != first["id"]


@pytest.mark.parametrize(
    ("path", "form", "status", "cause"),
    [
        ("/request", {"bits": "1.5"}, 422, "bits must be a whole number"),
        ("/request", {"bits": "65537"}, 422, "less than or equal to 65536"),
        ("/request", {"bits": "5000"}, 403, "need an API key"),
        ("/request", {"error": "0.5"}, 422, "from 2^-128 to 0.1"),
        ("/request", {"api_key": "secret-guess"}, 401, "key is unknown"),
        ("/draws", {"kind": "lottery"}, 422, "Choose what to draw"),
        ("/draws", {"kind": "integers", "low": "9", "high": "1"}, 422, "is empty"),
        ("/draws", {"kind": "integers", "high": str(2**53)}, 422, "highest number should be"),
        ("/request", {"distance": "far"}, 422, "The distance should be"),
        ("/request", {"anchor": "on"}, 409, "Anchors need drand"),
        ("/draws", {"entries": "a", "at": "2027-01-01T10:00"}, 422, "Give the time zone"),
        ("/draws", {"entries": "a", "at": "2027-01-01T10:00", "zone": "IST"}, 422, "ambiguous"),
        ("/draws", {"entries": "a\nb", "prizes": "Mug", "count": "2"}, 422, "prizes are for 1"),
        ("/draws", {"entries": "a", "prizes": "Mug\n" * 65}, 422, "at most 64 kinds"),
        ("/draws", {"entries": "a", "prizes": "0 x Mug"}, 422, "count must be from 1"),
        ("/draws", {"entries": "a", "reserves": "1"}, 422, "winners and reserves from a list of 1"),
        ("/draws", {"kind": "integers", "count": "101", "distinct": "on"}, 422, "not 101 numbers"),
        ("/draws/private", {"hashes": "Ada Bo"}, 422, "not 64 lowercase hex digits"),
        ("/draws/private", {"hashes": "a" * 64, "tickets": "x"}, 422, "must be whole numbers"),
        ("/draws/private", {"kind": "integers"}, 422, "Choose what to draw"),
        ("/draws", {"entries": " \n"}, 422, "no entries"),
        ("/draws", {"entries": "a\nb", "count": "3"}, 422, "draw 3 entries from a list of 2"),
        ("/draws", {"entries": "Name\na\nb"}, 422, "whether the first row is a heading"),
        ("/draws", {"entries": "a\n" * 100_001}, 422, "limit is 100,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause_and_keeps_what_was_typed(stage, path, form, status, cause):
    before = waiting(stage)
    answer = stage.http.post(path, data={"label": '"><b>kept', **form})
    code, alert = refusal(answer)
    assert (code, cause in alert) == (status, True), alert
    assert 'value="&#34;&gt;&lt;b&gt;kept"' in answer.text
    assert form.get("entries", "") in answer.text and "secret-guess" not in answer.text
    assert waiting(stage) == before


def reviewed(answer):
    return {"reviewed": re.search(r'name="reviewed" value="(\w+)"', answer.text)[1]}


def previewed(answer):
    return [html.unescape(each) for each in re.findall(r"<li[^>]*><bdi>(.*?)</bdi>", answer.text)]


def test_a_list_is_published_only_as_it_was_shown(stage):
    before, form = (
        waiting(stage),
        {"entries": "Ada\r\nBo\r\nCy", "prizes": "Bicycle\r\n\r\n2 × Mug"},
    )
    shown = stage.http.post("/draws", data=form)
    assert previewed(shown) == ["Ada", "Bo", "Cy"]
    for change in (
        {"entries": "Ada\nBo\nMal"},
        {"prizes": "Car"},
        {"label": "New"},
        {"preview": "1"},
    ):
        assert (
            "Check the list before"
            in stage.http.post("/draws", data=form | reviewed(shown) | change).text
        )
    assert waiting(stage) == before
    draw = made(stage, stage.http.post("/draws", data=form | reviewed(shown)))["draw"]
    assert draw["prizes"] == [{"name": "Bicycle", "count": 1}, {"name": "Mug", "count": 2}]
    assert draw["list_hash"] in shown.text


@pytest.mark.parametrize(
    ("name", "options", "asks", "answer", "entries"),
    [
        ("tick-boxes.csv", {"header": "no"}, "semicolons", {"delimiter": ","}, ["Ada", "Bo"]),
        ("total.csv", {"header": "yes"}, "a total", {"total_row": "yes"}, ["Ada", "Bo", "Cy"]),
        ("orders.csv", {"merge_by": "1", "exclude": "bo\r\ndi"}, "heading", {"header": "yes"},
         ["Ada", "Cy"]),
    ],
)  # fmt: skip
def test_the_plain_form_passes_its_choices_to_the_reader(
    stage, name, options, asks, answer, entries
):
    def upload(choices):
        files = {"file": (name, (DATA / "lists" / name).read_bytes())}
        return stage.http.post("/draws", data={"column": "1"} | choices, files=files)

    assert asks in refusal(upload(options))[1]
    assert previewed(upload(options | answer)) == entries


def test_entries_that_the_browser_chose_are_not_read_again(stage):
    form = {"chosen": 'Name\r\n"Doe,Jane"\r\nTotal', "tickets": "1 2 3"}
    shown = stage.http.post("/draws", data=form)
    draw = made(stage, stage.http.post("/draws", data=form | reviewed(shown)))["draw"]
    assert draw["list_hash"] == list_hash(["Name", '"Doe,Jane"', "Total"], [1, 2, 3])


def test_addresses_get_a_warning_that_offers_a_private_list(stage):
    def warned(entries):
        return "Use a private list" in stage.http.post("/draws", data={"entries": entries}).text

    assert warned("ada@example.test\nbo@example.test") and not warned("Ada\nBo")


def test_choices_made_for_one_file_do_not_apply_to_the_next(stage):
    form = {"file_name": "old.csv", "column": "2", "header": "yes"}
    assert previewed(stage.http.post("/draws", data=form, files={"file": ("new", b"Ada\nBo")})) == [
        "Ada",
        "Bo",
    ]


@pytest.mark.long
def test_a_form_export_of_5_mb_comes_back_with_its_menu_and_is_published(stage):
    asked = stage.http.post("/draws", files={"file": ("answers.csv", form_export(50_000))})
    assert "2: Your name" in asked.text and "4: Tickets" in asked.text
    form = {
        "kept": re.search(r'name="kept" value="([^"]+)"', asked.text)[1],
        "file_name": "answers.csv",
    }
    form |= {"column": "2", "weights": "4", "header": "yes"}
    no_file = {"file": ("", b"")}
    shown = stage.http.post("/draws", data=form, files=no_file)
    draw = made(stage, stage.http.post("/draws", data=form | reviewed(shown), files=no_file))[
        "draw"
    ]
    assert (draw["list_size"], draw["tickets"]) == (50_000, 150_000)


def test_draws_are_anchored_whenever_the_beacon_can(stage, tmp_path):
    dice = {"kind": "integers", "high": "6"}
    assert made(stage, stage.http.post("/draws", data=dice))["anchor"] is None
    assert "cannot anchor draws" in stage.text("/draws") and 'name="at"' not in stage.text("/draws")
    with staged(tmp_path, drand="quicknet") as anchoring:
        assert made(anchoring, anchoring.http.post("/draws", data=dice))["anchor"]
        day = date.today() + timedelta(days=3)
        timed = dice | {"at": f"{day}T18:00", "zone": "+05:30"}
        shown = anchoring.http.post("/draws", data=timed)
        assert f"{day} 12:30:00</time> UTC" in shown.text
        answer = made(anchoring, anchoring.http.post("/draws", data=timed | reviewed(shown)))
        assert answer["anchor"]["at"] == f"{day}T12:30:00.000Z"


def test_asking_for_a_preview_requests_nothing(stage):
    before = waiting(stage)
    for path, form in [
        ("/request", {}),
        ("/draws", {"entries": "a"}),
        ("/draws", {"kind": "integers"}),
    ]:
        assert stage.http.post(path, data=form | {"preview": "1"}).status_code == 200
    assert waiting(stage) == before


def test_large_and_malformed_bodies_are_refused(stage):
    def upload(content, **form):
        return stage.http.post("/draws", data=form, files={"file": ("list.txt", content)})

    assert "over the limit of 8 MiB" in refusal(upload(b"a" * (MAX_UPLOAD_BYTES + 1)))[1]
    assert "both a pasted list and a file" in refusal(upload(b"a", entries="b"))[1]
    assert "workbook is damaged" in refusal(upload(b"PK\x03\x04"))[1]
    assert upload(b"a" * DRAW_BODY_BYTES).status_code == 413
    assert stage.http.post("/request", data={"label": "a" * 2**16}).status_code == 413
    assert stage.http.post("/draws", data={"kept": "é"}).status_code == 400
    for media_type in (
        "application/json",
        "multipart/form-data",
        "multipart/form-data; boundary=x",
    ):
        answer = stage.http.post("/request", content=b"{}", headers={"content-type": media_type})
        assert answer.status_code == 400


def test_the_forms_share_the_limits_of_the_api_and_a_key_lifts_them(tmp_path):
    with staged(tmp_path, anonymous_rate=1) as stage:
        assert stage.http.post("/v1/requests").status_code == 202
        for path, form in [("/request", {"bits": "8"}), ("/draws", {"kind": "integers"})]:
            answer = stage.http.post(path, data=form)
            assert refusal(answer)[0] == 429 and "retry-after" in answer.headers
        with stage.database.write() as connection:
            key = api_keys.create(connection, "test", 10**6, 10)[1]
        form = {"bits": "5000", "api_key": key, "visibility": "private"}
        answer = made(stage, stage.http.post("/request", data=form))
        assert (answer["bits"], answer["visibility"]) == (5000, "public")
