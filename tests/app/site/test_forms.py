"""The forms as a browser without JavaScript sends them."""

import html
import re

import pytest

from bellbeacon_app.site.forms import DRAW_BODY_BYTES, MAX_UPLOAD_BYTES
from bellbeacon_app.store import api_keys, requests
from tests.app.site.stage import staged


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


def test_a_list_that_was_not_read_as_typed_is_shown_before_it_is_published(stage):
    before, form = waiting(stage), {"kind": "shuffle", "entries": '"Doe, Jane"\r\nBo'}
    page = stage.http.post("/draws", data=form).text
    reviewed = {"reviewed": re.search(r'name="reviewed" value="(\w+)"', page)[1]}
    edited = form | reviewed | {"entries": '"Doe, John"\r\nBo'}
    assert "Check the list before" in stage.http.post("/draws", data=edited).text
    assert waiting(stage) == before
    answer = made(stage, stage.http.post("/draws", data=form | reviewed))
    assert answer["draw"]["list_hash"] == reviewed["reviewed"]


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

    assert "over the limit of 3 MiB" in refusal(upload(b"a" * (MAX_UPLOAD_BYTES + 1)))[1]
    assert "both a pasted list and a file" in refusal(upload(b"a", entries="b"))[1]
    assert "workbook" in refusal(upload(b"PK\x03\x04"))[1]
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
