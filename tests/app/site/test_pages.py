"""What the server puts on each page, and what it keeps off, on both databases."""

import html
import re

import pytest

from bellbeacon.format.draws import integers_draw
from bellbeacon.format.pulse import format_time
from bellbeacon_app.site.chain_pages import PAGE_LENGTH
from bellbeacon_app.store import records, schema, sources
from tests.app.site.stage import bits_of, staged

FIXED_PAGES = ["/", "/about", "/rounds", "/pulses", "/request", "/draws", "/status", "/docs"]


@pytest.fixture(scope="module")
def stage(new_database_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with staged(folder, database_url=new_database_url()) as stage:
        stage.before_genesis = {path: stage.text(path) for path in FIXED_PAGES}
        stage.round()
        yield stage


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def listed(page, section):
    return [int(each) for each in re.findall(rf'<th scope="row"><a href="/{section}/(\d+)"', page)]


def link(page, relation):
    found = re.search(rf'rel="{relation}" href="([^"]*)"', page)
    return found and html.unescape(found[1])


def test_an_empty_beacon_says_so(stage):
    assert "No public round has ended" in stage.before_genesis["/"]
    assert "has not been started" in stage.before_genesis["/pulses"]
    assert "Stalled. No worker is running." in words(stage.before_genesis["/status"])


def test_pages_have_a_strict_policy_and_nothing_inline(stage):
    for path in [*FIXED_PAGES, "/rounds/1", "/pulses/3", "/nowhere"]:
        answer = stage.http.get(path)
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        assert not re.search(
            r"<style|\sstyle=|\son\w+=|<script(?![^>]* src=\"/static/)", answer.text
        )


def test_errors_are_pages_on_the_site_and_problem_documents_in_the_api(stage):
    on_site = {"/nowhere": 404, "/rounds/0": 404, "/rounds/999": 404, "/pulses/x": 422}
    on_site |= {"/draws/%00": 404, "/static/x.js": 404, "/v1x": 404, "/status?span=year": 422}
    for path, status in on_site.items():
        assert stage.text(path, status).startswith("<!doctype html>")
    for path in ["/v1", "/v1/nowhere", "/beacon/2.0/pulse/last", "/healthz", "/metrics/x"]:
        assert stage.http.get(path).headers["content-type"] == "application/problem+json"


def test_the_reference_covers_the_api_and_the_schema_leaves_out_the_site(stage):
    schema, page = stage.http.get("/openapi.json").json(), stage.text("/docs")
    assert not schema["paths"].keys() & FIXED_PAGES
    for path, operations in schema["paths"].items():
        assert all(f"{method.upper()} {path}" in words(page) for method in operations)
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r' id="([^"]+)"', page))


def test_the_nist_feed_is_linked_only_where_it_runs(stage, tmp_path):
    assert "/beacon/2.0/pulse/last" not in stage.text("/")
    with staged(tmp_path, nist_period=60, public_url="https://beacon.test/") as feeding:
        assert 'href="/beacon/2.0/pulse/last"' in feeding.text("/")
        assert "curl https://beacon.test/v1/" in feeding.text("/docs")


@pytest.mark.parametrize("kind", ["simulator", "replay"])
def test_bits_and_outcomes_never_show_without_their_source(stage, kind):
    request = stage.ask(["a", "b"])
    round = stage.round(request, source={"id": "bench", "kind": kind})
    own = [f"/rounds/{round.number}", f"/pulses/{round.end.index}"]
    for path in ["/", *own, f"/requests/{request.id}", f"/draws/{request.id}"]:
        page = stage.text(path)
        assert bits_of(round) in words(page)
        assert words(page.partition('<div class="readout">')[2]).startswith(f"{kind} NOT certified")


@pytest.mark.parametrize("visibility", ["private", "delayed"])
def test_an_unpublished_round_shows_nothing_of_its_trials(stage, visibility):
    request = stage.ask(visibility=visibility)
    round = stage.plan(request)

    def assert_silent():
        own = stage.text(f"/rounds/{round.number}")
        assert not re.search(r'<progress|class="plot"|/trials|/pad|Counts', own)
        assert f"Round {round.number} is" not in words(stage.text("/"))
        row = stage.text(f"/rounds?start={round.number}").partition("<tbody>")[2].split("</tr>")[0]
        assert 'data-unit="trials"></td>' in row
        for path in ("/requests/", "/draws/", "/rounds?q="):
            stage.text(path + request.id, 404)

    assert_silent()
    (stage.finish if visibility == "private" else stage.commit)(round)
    assert_silent()
    if visibility == "delayed":
        stage.finish(round)
        assert f"The {len(round.cells):,} trials" in words(stage.text(f"/rounds/{round.number}"))


def test_an_abort_shows_wherever_a_result_would(stage):
    request = stage.ask(["x", "y"])
    round = stage.abort(stage.plan(request), "the <laser> failed")
    own = [f"/rounds/{round.number}", f"/pulses/{round.end.index}", f"/draws/{request.id}"]
    for path in ["/", "/rounds", "/rounds?status=aborted", f"/requests/{request.id}", *own]:
        assert "he &lt;laser&gt; failed" in stage.text(path)
    assert round.number not in listed(stage.text("/rounds?status=done"), "rounds")


def test_home_does_not_say_that_a_round_without_a_worker_is_gathering(stage):
    round = stage.plan()
    assert f"Round {round.number} is waiting for its source" in words(stage.text("/"))
    stage.abort(round)


def test_a_pruned_round_offers_no_download(stage):
    number = stage.round().number
    assert f"/v1/rounds/{number}/trials" in stage.text(f"/rounds/{number}")
    with stage.storing() as connection:
        records.remove(connection, number)
    page = stage.text(f"/rounds/{number}")
    assert "has pruned" in page and "/trials" not in page


def test_a_draw_lists_the_published_draws_like_it(stage):
    names = ["Ada", "Bo", "Cy"]
    aborted, this, reordered = stage.ask(names), stage.ask(names), stage.ask(["cy", "Bo", "Ada"])
    unrelated = stage.ask([*names, "Di"])
    wide, same, narrower = (
        stage.ask(draw=integers_draw(-5, high, count).model_dump())
        for high, count in [(2**53 - 1, 1), (2**53 - 1, 2), (2**53 - 2, 1)]
    )
    stage.abort(stage.plan(aborted))
    stage.round(this, reordered, unrelated, wide, same, narrower)
    waiting = stage.ask(names)

    def others(request):
        return re.findall(r'href="/draws/(\w+)"', stage.text(f"/draws/{request.id}"))

    assert others(this) == [reordered.id, aborted.id]
    assert others(wide) == [same.id]
    assert others(unrelated) == []
    page = words(stage.text(f"/draws/{this.id}"))
    assert "2 other draws on the same list, 1 before this one" in page
    assert "reordered or retyped" in page and "Aborted" in page
    assert waiting.id not in stage.text("/draws")


@pytest.mark.parametrize("section", ["rounds", "pulses"])
def test_paging_reaches_everything_once_in_both_directions(stage, section):
    while len(stage.operator.rounds) <= PAGE_LENGTH:
        stage.abort(stage.plan())
    pages = [stage.text(f"/{section}")]
    while older := link(pages[-1], "next"):
        pages.append(stage.text(older))
    every = stage.operator.rounds if section == "rounds" else range(len(stage.operator.pulses))
    assert [each for page in pages for each in listed(page, section)] == sorted(every)[::-1]
    assert link(pages[0], "prev") is None
    assert listed(stage.text(link(pages[-1], "prev")), section) == listed(pages[-2], section)


def test_search_finds_by_number_hash_id_and_time(stage):
    request = stage.ask(["only", "here"])
    round, _ = stage.round(request), stage.round()
    digest, time = round.end.hash, format_time(round.plan.time)

    def find(section, text):
        return stage.http.get(f"/{section}", params={"q": text})

    for section, text, address in [
        ("rounds", f" #{round.number} ", f"/rounds/{round.number}"),
        ("rounds", "Pulse 0", "/pulses/0"),
        ("rounds", digest.upper(), f"/rounds/{round.number}"),
        ("pulses", f"{digest[:16]}…", f"/pulses/{round.end.index}"),
        ("pulses", request.id, f"/draws/{request.id}"),
        ("pulses", request.list_hash, f"/draws/{request.id}"),
    ]:
        assert find(section, text).headers["location"] == address
    for text in [time, time[:19].replace("T", " ") + " UTC", f"{time[:11]}14{time[13:-1]}+02:00"]:
        assert listed(find("rounds", text).text, "rounds")[0] == round.number
        assert listed(find("pulses", text).text, "pulses")[0] == round.plan.index
    assert listed(find("rounds", time[:10]).text, "rounds")[0] == round.number + 1
    for text, status in {
        "0001-01-01": 200,
        "9999-12-31 23:59:59.999": 200,
        "9999-12-31 23:59-12:00": 422,
        "2026-02-30": 422,
        "<b>\0": 422,
        "9" * 15: 404,
        "f" * 64: 404,
    }.items():
        for section in ("rounds", "pulses"):
            answer = find(section, text)
            assert (answer.status_code, "<b>" in answer.text) == (status, False), text


def test_the_status_page_plots_the_source(stage):
    report = sources.SourceReport(
        state="ready", kind="simulator", chsh=2.000512, chsh_error=4e-5, trial_rate=1e5
    )
    with stage.storing() as connection:
        sources.take(connection, "bench", "test", 600)
        sources.confirm(connection, "bench", "test", 600, report)
        sources.add_sample(connection, "bench", report)
    page = stage.text("/status")
    with stage.storing() as connection:
        connection.execute(schema.sources.delete())
    assert "the latest is 2.000512" in page and "the latest is 100,000" in page


def test_a_pulse_damaged_in_the_database_is_not_shown(stage):
    round = stage.commit(stage.plan())
    stage.operator.result(round)
    stage.end(round, damage=lambda text: text.replace(bits_of(round), "0" * 64))
    stage.round()
    for path in (f"/rounds/{round.number}", f"/pulses/{round.end.index}"):
        # The server logs the fault and then drops the connection, so this one is not used again.
        answer = stage.http.get(path, headers={"connection": "close"})
        assert answer.status_code == 500
        assert f"pulse {round.end.index} does not match its hash" in answer.text
    assert round.number in listed(stage.text("/rounds"), "rounds")
