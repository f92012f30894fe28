"""What the server puts on each page, and what it keeps off, on both databases."""

import html
import re

import pytest

from bellbeacon.format.draws.algorithms import integers_draw
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.pin import pin_of
from bellbeacon.format.pulse import format_time
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.site.chain_pages import PAGE_LENGTH
from bellbeacon_app.store import draw_lists, log, records, schema, sources
from tests.app.site.stage import bits_of, staged
from tests.support.data import DATA
from tests.support.site_pages import FIXED_PAGES
from tests.support.witness import MockWitness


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
    assert "No worker is running. For the operator: Start" in words(stage.before_genesis["/status"])


def test_pages_have_a_strict_policy_and_nothing_inline(stage):
    for path in [*FIXED_PAGES, "/rounds/1", "/pulses/3", "/nowhere"]:
        answer = stage.http.get(path)
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        assert not re.search(
            r"<style|\sstyle=|\son\w+=|<script(?![^>]* src=\"/(static|docs)/)", answer.text
        )


def test_scripts_are_kept_for_ever_only_under_their_own_version(stage):
    script = re.search(r'src="(/static/\w+)/site.js"', stage.text("/"))[1]
    for folder, kept in [(script, True), ("/static/0123", False), ("/static", False)]:
        answer = stage.http.get(f"{folder}/site.js")
        assert ("immutable" in answer.headers["cache-control"]) == kept
        assert answer.content == stage.http.get(f"{script}/site.js").content
    stage.text(f"{script}/..%2froutes.py", 404)


def test_errors_are_pages_on_the_site_and_problem_documents_in_the_api(stage):
    on_site = {"/nowhere": 404, "/rounds/0": 404, "/rounds/999": 404, "/pulses/x": 422}
    on_site |= {"/draws/%00": 404, "/static/x.js": 404, "/v1x": 404, "/status?span=year": 422}
    for path, status in on_site.items():
        assert stage.text(path, status).startswith("<!doctype html>")
    for path in ["/v1", "/v1/nowhere", "/beacon/2.0/pulse/last", "/healthz", "/metrics/x"]:
        assert stage.http.get(path).headers["content-type"] == "application/problem+json"


def test_the_schema_leaves_out_the_site(stage):
    assert not stage.http.get("/openapi.json").json()["paths"].keys() & FIXED_PAGES


def test_the_nist_feed_is_linked_only_where_it_runs(stage, tmp_path):
    assert "NIST" not in stage.text("/about")
    with staged(tmp_path, nist_period=60, public_url="https://beacon.test/") as feeding:
        assert 'href="/beacon/2.0/pulse/last"' in feeding.text("/about")
        assert "curl https://beacon.test/v1/" in feeding.text("/docs")


@pytest.mark.parametrize("kind", ["simulator", "replay"])
def test_bits_and_outcomes_never_show_without_their_source(stage, kind):
    request = stage.ask(["a", "b"])
    round = stage.round(request, source={"id": "bench", "kind": kind})
    own = [f"/rounds/{round.number}", f"/pulses/{round.end.index}"]
    for path in ["/", *own, f"/requests/{request.id}", f"/draws/{request.id}"]:
        page = stage.text(path)
        assert bits_of(round) in words(page)
        assert f"{kind} NOT certified" in words(page)
        if not path.startswith("/draws"):
            assert words(page.partition('<div class="readout">')[2]).startswith(kind)


def test_a_draw_leads_with_its_name_its_winners_and_one_verdict(stage):
    request = stage.ask(["Quillfeather"], label="Summer fair")
    stage.round(request)
    page = words(stage.text(f"/draws/{request.id}").partition("<article")[2].partition(">")[2])
    parts = ["Summer fair", "Quillfeather", "Not checked", "NOT certified", "NOT provably fair"]
    assert page.startswith(parts[0]) and sorted(parts, key=page.index) == parts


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


@pytest.mark.parametrize("weakness", [{"bits": 255}, {"error": 2.0**-63}])
def test_home_shows_only_rounds_of_full_strength(stage, weakness):
    strong = stage.round()
    weak = stage.plan(stage.ask(**weakness), bound=weakness.get("error", 2.0**-64))
    assert f'/rounds/{weak.number}"' not in stage.text("/")
    stage.finish(weak)
    assert f'/rounds/{weak.number}"' not in stage.text("/")
    assert bits_of(strong) in words(stage.text("/"))


def test_the_two_glossaries_are_one(stage):
    lines = (DATA.parents[1] / "docs/glossary.md").read_text().replace("`", "").replace("'", "’")
    shown = re.findall(r"<dt id=[^>]*>(.*?)</dt><dd>(.*?)</dd>", stage.text("/about"))
    assert len(shown) > 30
    assert [(term, words(meaning)) for term, meaning in shown] == re.findall(
        r"^\*\*(.+?)\.\*\* (.+)$", lines, re.M
    )


def test_links_into_how_it_works_lead_somewhere(stage):
    about = stage.text("/about")
    others = "".join(map(stage.text, [*FIXED_PAGES, "/rounds/1"]))
    wanted = re.findall(r'href="#([^"]+)"', about) + re.findall(r'href="/about#([^"]+)"', others)
    assert set(wanted) <= set(re.findall(r' id="([^"]+)"', about))


def test_how_it_works_names_the_operator_and_where_to_get_the_command(stage, tmp_path):
    assert "has not given a name" in stage.text("/about")
    assert "ask its operator" in stage.text("/about")
    source = "https://code.test/bellbeacon"
    with staged(tmp_path, operator="The <b>optics</b> lab", source_code_url=source) as named:
        assert f'<a href="{source}"' in named.text("/about")
        assert "The &lt;b&gt;optics&lt;/b&gt; lab" in named.text("/about")


def test_a_draw_has_a_link_preview_without_names_and_asks_not_to_be_indexed(stage):
    request = stage.ask(["Quillfeather"], label='"><b>Raffle')
    stage.round(request)
    head = stage.text(f"/draws/{request.id}").partition("</head>")[0]
    tags = {
        name: html.unescape(text)
        for name, text in re.findall(r'<meta \w+="([\w:]+)" content="([^"]*)">', head)
    }
    assert (tags["og:title"], tags["robots"]) == ('Draw: "><b>Raffle', "noindex")
    assert tags["og:url"] == f"{stage.url}/draws/{request.id}" and "Quillfeather" not in head
    assert stage.http.get(tags["og:image"]).headers["content-type"] == "image/png"
    assert "noindex" not in stage.text("/")


def test_an_unanchored_draw_says_what_it_does_not_promise(stage):
    request = stage.ask(["a", "b"])
    round = stage.plan(request)
    running = stage.text(f"/draws/{request.id}")
    stage.finish(round)
    done = stage.text(f"/draws/{request.id}")
    for page in (running, done, stage.text("/draws"), stage.text("/about")):
        assert "the operator can steer a draw and leave no trace" in page
    for page in (done, stage.text("/"), stage.text(f"/requests/{request.id}")):
        assert "seed used no drand network. Setting bias allowed: 0.001" in words(page)


def test_an_anchored_draw_shows_no_outcome_before_its_anchor(stage):
    request = stage.ask(["a", "b"], anchored=True)
    stage.round(request)
    for part in ("draws", "requests"):
        assert not re.search('class="(outcome|bits)', stage.text(f"/{part}/{request.id}"))
    assert "Awaiting drand" in stage.text("/draws")
    waiting = stage.http.get(f"/draws/{request.id}")
    assert "It is late" in waiting.text and waiting.headers["retry-after"] == "1"
    stage.settle(request)
    page = words(stage.text(f"/draws/{request.id}"))
    assert stage.answer(request)["randomness"] in page
    assert (
        "the beacon states that" in page and "has not worked out whether this draw is fair" in page
    )


@pytest.mark.parametrize("part", ["draws", "requests"])
def test_a_link_opens_only_with_its_own_pin(stage, part):
    request = stage.ask(["a", "b"], anchored=True, at_ms=now_ms() + DAY_MS)
    other = stage.ask(["c", "d"], anchored=True)
    path = f"/{part}/{request.id}"
    assert "no result for this request" in stage.text(f"{path}/{'0' * 64}", 409)
    round = stage.round(request, other)
    pin, others = (pin_of(round.plan.hash, round.end.hash, each.id) for each in (request, other))
    assert f"{path}/{pin}" in words(stage.text(path))
    assert others not in stage.text(f"/{part}/{other.id}"), "its drand round is overdue"
    stage.settle(request)
    assert pin not in stage.text(path)
    value = stage.answer(request)["randomness"]
    assert value in words(stage.text(f"{path}/{pin}"))
    assert value in words(stage.text(f"{path}/{pin.upper()}"))
    refusal = stage.text(f"{path}/{others}", 409)
    assert "another plan or result" in refusal and pin not in refusal
    for damaged in (pin[:-1], f"{pin}.", "%00"):
        assert "cut short or damaged" in stage.text(f"{path}/{damaged}", 404)


@pytest.mark.parametrize("weights", [None, [1, 2]])
def test_a_withdrawn_list_leaves_its_hash_and_no_entry(stage, weights):
    request = stage.ask(EntryList.of(["Thistlewick", "Marzipanov"], weights), "shuffle")
    stage.round(request)
    with stage.storing() as connection:
        draw_lists.withdraw(connection, request.list_hash)
    page = stage.text(f"/draws/{request.id}")
    assert "has withdrawn this list" in page and request.list_hash in page
    assert "Thistlewick" not in page and ("Row 2" in page) == (weights is None)


def test_pages_name_the_witnesses_and_the_status_page_their_trouble(stage):
    round, witness = stage.round(), MockWitness("<w>", time=1_800_000_000)
    assert "No witness has cosigned the result" in words(stage.text(f"/rounds/{round.number}"))
    stage.cosign(witness)
    for path in (f"/rounds/{round.number}", f"/pulses/{round.end.index}"):
        assert "witness.example/<w>, no later than 2027-01-15 08:00:00" in words(stage.text(path))
    with stage.storing() as connection:
        log.put_witnesses(
            connection, [log.WitnessState("<w>", str(witness.signer.key), 2, 7, "it is down")]
        )
    page = words(stage.text("/status"))
    assert "Witness <w>: it is down." in page and re.search(r"<w> 2[\d,.]+ (h|min|s)7", page)


def test_a_pruned_round_offers_no_download(stage):
    number = stage.round().number
    assert f"/v1/rounds/{number}/trials" in stage.text(f"/rounds/{number}")
    with stage.storing() as connection:
        records.remove(connection, number)
    page = stage.text(f"/rounds/{number}")
    assert "has pruned" in page and "/trials" not in page


def test_a_draw_lists_the_published_draws_like_it(stage):
    names = ["Ada", "Bo", "Cy"]
    aborted, this, reordered = (
        stage.ask(names),
        stage.ask(names),
        stage.ask(["cy", "B\u200bo", "Ada"]),
    )
    unrelated = stage.ask([*names, "Di"])
    dice, strangers, labelled, again = (
        stage.ask(draw=integers_draw(1, high, 1).model_dump(), label=label)
        for high, label in [(6, None), (6, None), (6, "Who pays"), (7, "who  Pays")]
    )
    stage.abort(stage.plan(aborted))
    stage.round(this, reordered, unrelated, dice, strangers, labelled, again)
    waiting = stage.ask(names)

    def others(request):
        return re.findall(r'href="/draws/(\w+)"', stage.text(f"/draws/{request.id}"))

    assert others(this) == [reordered.id, aborted.id]
    assert others(labelled) == [again.id] and "same label<" in stage.text(f"/draws/{again.id}")
    assert others(dice) == [] and 'class="note warning"' not in stage.text(f"/draws/{dice.id}")
    assert others(unrelated) == []
    page = words(stage.text(f"/draws/{this.id}"))
    assert "2 other draws with the same list, 1 before this one" in page
    assert "reordered or retyped" in page and "Aborted" in page
    assert waiting.id not in stage.text("/draws")


def test_labels_that_differ_only_in_spelling_mark_similar_draws(stage):
    swelling = "".join(map(chr, range(0x3300, 0x3358))) * 2 + "\ufdfa" * 24
    labels = ["Spring raffle", "Spring Raffle", "spring\u200braffle", "Autumn raffle", " ", "  "]
    dice = integers_draw(1, 6, 1).model_dump()
    asked = [stage.ask(draw=dice, label=label) for label in [*labels, swelling, swelling]]
    round = stage.round(*asked, stage.ask(label=labels[0]))
    found = []
    for request in round.plan.body.requests[:-1]:
        shown = re.findall(r'href="/draws/(\w+)"', stage.text(f"/draws/{request.id}"))
        found.append(len(shown))
    assert found == [2, 2, 2, 0, 0, 0, 1, 1]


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
        "06:04:03": 200,
        "25:04": 422,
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
