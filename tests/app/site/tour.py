"""Takes a browser to each kind of page, in each of its main states."""

from playwright.sync_api import expect

from bellbeacon.format.draws.algorithms import integers_draw, named_prize
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.pin import pin_of
from bellbeacon.format.draws.slips import make_slips
from bellbeacon.lists.csv_output import csv_text
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.store import draw_lists, sources
from tests.app.site.browsing import assert_fails, open_slips, swap
from tests.support.draw_form import form_stops
from tests.support.witness import MockWitness

NAMES = ["Ada Lund", "Bo Kim", "Cy Dupont", "Di Okafor", "Ed Silva"]
PRIZES = {"prizes": [named_prize("Bicycle"), named_prize("Mug", 2)], "reserves": 1}


def _stock(stage):
    """Fills the beacon. Gives the paths of its pages by name, and the private draw's slips.csv."""
    report = sources.SourceReport(
        state="ready", kind="simulator", chsh=2.6, chsh_error=4e-3, trial_rate=1e5, anchors=True
    )
    with stage.storing() as connection:
        sources.take(connection, "bench", "test", 600)
        sources.confirm(connection, "bench", "test", 600, report)
        sources.add_sample(connection, "bench", report)
    slips = make_slips(NAMES)
    hidden = EntryList.of(sorted(slip.entry for slip in slips), private=True)
    soon = (now_ms() // DAY_MS + 3) * DAY_MS
    draws = {
        "raffle": stage.ask(
            EntryList.of(NAMES, [1, 2, 3, 4, 5]), terms=PRIZES, anchored=True, label="Spring raffle"
        ),
        "scheduled": stage.ask(
            [*NAMES[:3], "Flo Yu"], terms=PRIZES, anchored=True, at_ms=soon, label="Summer fair"
        ),
        "private": stage.ask(hidden, count=2, label="Members’ draw"),
        "shuffle": stage.ask([f"Team {number}" for number in range(1, 41)], "shuffle"),
        "lottery": stage.ask(draw=integers_draw(1, 49, 6, distinct=True).model_dump()),
        "withdrawn": stage.ask(NAMES[:3]),
    }
    draws = {"late": stage.ask(NAMES[:2], anchored=True), **draws}
    bits = stage.ask(anchored=True)
    draws["aborted"] = stage.ask(NAMES[1:])
    stage.abort(stage.plan(draws["aborted"]))
    round = stage.round(*list(draws.values())[:-1], bits)
    stage.cosign(*(MockWitness(name, time=round.end.time) for name in ("one", "two")))
    stage.settle(draws["raffle"])
    stage.settle(bits)
    with stage.storing() as connection:
        draw_lists.withdraw(connection, draws["withdrawn"].list_hash)
    stage.round()
    draws["running"] = stage.ask(NAMES[2:], anchored=True)
    stage.plan(draws["running"])
    paths = {name: f"/draws/{request.id}" for name, request in draws.items()}
    paths["private"] = slips[0].link(paths["private"])
    paths["pinned"] = (
        f"{paths['raffle']}/{pin_of(round.plan.hash, round.end.hash, draws['raffle'].id)}"
    )
    paths["wrong-pin"] = f"{paths['raffle']}/{'0' * 64}"
    paths |= {
        name: f"/{name}"
        for name in ("about", "rounds", "pulses", "request", "status", "docs", "nowhere")
    }
    paths |= {
        "home": "/",
        "bits": f"/requests/{bits.id}",
        "round": f"/rounds/{round.number}",
        "pulse": f"/pulses/{round.end.index}",
    }
    rows = ((slip.row, slip.name, 1, str(slip), "", f"m{slip.row}@club.test") for slip in slips)
    return paths, csv_text([("Row", "Entry", "Tickets", "Slip", "Link", "E-mail"), *rows])


def tour(page, stage):
    """Yields a name at each stop."""
    paths, slips = _stock(stage)
    for name, path in paths.items():
        page.goto(stage.url + path)
        expect(page.locator("[data-proof]:not([data-verdict=verified])")).to_have_count(0)
        expect(page.locator("#reference:not(:has(.opblock))")).to_have_count(0)
        yield name
    page.goto(stage.url + paths["pinned"])
    page.get_by_role("button", name="Yes, before then").click()
    expect(page.locator(".judgement")).to_contain_text("You say")
    yield "fair"
    page.goto(stage.url + paths["private"].partition("#")[0])
    open_slips(page, slips.encode())
    expect(page.locator("#organiser table")).to_be_visible()
    yield "names"
    assert_fails(page, stage.url + paths["raffle"], "(label)", swap(">Spring", ">Autumn"))
    yield "failed"
    yield from form_stops(page, stage.url)
