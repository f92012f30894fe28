"""Nothing shows a value before its time. The secrets are learnt afterwards, and then looked for."""

import base64
import itertools
import logging
import re

from bellbeacon.format.nist.pulse import split_values
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import records, requests, rounds


def forms(secret):
    piece = secret[len(secret) // 2 :][:24]
    return [piece, piece.hex().encode(), piece.hex().upper().encode(), base64.b64encode(piece)]


def shows(haystack, secret):
    return any(form in haystack for form in forms(secret))


def every_answer(rig):
    """Every GET route that the API describes, with every parameter that could name something."""
    numbers = [*range(1, 11), "last"]
    choices = {
        "number": range(1, 4),
        "index": numbers,
        "chain": [1],
        "ms": [0, rig.clock.ms, rig.clock.ms + 60_000, 2**50],
        "id": [request.id for request in rig.read(requests.of_round, 1)],
    }
    answers = []
    for path, operations in rig.http.get("/openapi.json").json()["paths"].items():
        # The stream never ends, and carries what /v1/pulses does.
        if "get" in operations and path != "/v1/stream":
            names = re.findall(r"{(\w+)}", path)
            for values in itertools.product(*(choices.get(name, ["0"]) for name in names)):
                url = path.format(**dict(zip(names, values, strict=True)))
                answers.append(rig.http.get(url, params={"wait": 0}))
    return b"".join(answer.content + repr(answer.headers.raw).encode() for answer in answers)


def test_no_route_file_or_log_shows_a_value_early(worker, clock, caplog):
    caplog.set_level(logging.INFO, "bellbeacon_app")
    with worker() as rig:

        def everything():
            files = (
                path.read_bytes() for path in rig.settings.data_dir.rglob("*") if path.is_file()
            )
            logged = repr([vars(record) for record in caplog.records]).encode()
            return every_answer(rig), b"".join(files) + logged

        seen = {}
        rig.run_until(lambda: rig.stock().ready)
        for served in (1, 7):
            last = rig.emit(served - len(rig.pulses()))[-1]
            clock.ms = last.time_ms + 59_999
            rig.do_chores()
            seen[served] = everything()
        rig.run_until(lambda: rig.read(rounds.get, 1).status == "done")
        pulses = rig.read(rounds.pulses_of, rig.read(rounds.get, 1))
        evidence = [rig.read(records.whole, 1, part) for part in ("trials", "pad")]
        afterwards = everything()
        assert rig.read(store.at_index, 8).time_ms <= pulses["result"].time.timestamp() * 1000
    result = pulses["result"].body
    values = [bytes.fromhex(value) for value in split_values(result.randomness)]
    counts = str(result.counts).replace(" ", "").encode()
    for served, haystacks in seen.items():
        for haystack in haystacks:
            assert [shows(haystack, value) for value in values] == [n < served for n in range(8)]
            assert not any(shows(haystack, secret) for secret in evidence)
            assert counts not in haystack
    for haystack in afterwards:
        assert all(shows(haystack, secret) for secret in [*values, *evidence])
        assert counts in haystack


def test_delayed_trials_reach_no_calibration_counts_and_no_progress(worker):
    with worker() as rig:
        rig.emit(10)
        delayed = rig.rounds()
    with worker(period=60) as rig:
        window = rig.worker._monitor.window
        inherited, seen = window.counts, window.trials_seen
        rig.run_until(rig.worker._monitor.watch)
        sampled, restarted = window.trials_seen - seen, window.counts
        rig.run_until(lambda: len(rig.rounds(visibility="public")) == 2)
        first, second = rig.rounds(visibility="public")
        plans = [
            rig.read(rounds.pulses_of, each)["plan"].body for each in (*delayed, first, second)
        ]
    assert len(delayed) >= 2
    assert all(round_.evidence_curve == [] for round_ in delayed)
    assert all(
        plan.calibration_counts == plans[0].calibration_counts for plan in plans[: len(delayed)]
    )
    # A restart adds only its own sample of new trials. A public round does move the counts.
    assert (inherited, sampled) == (plans[0].calibration_counts, window.size // 32)
    assert restarted == plans[-2].calibration_counts != plans[-1].calibration_counts


def test_the_result_waits_for_the_last_value_on_a_slow_clock_too(worker, clock):
    with worker() as rig:
        rig.emit(7)
        rig.run_until(lambda: len(rig.stock().ready) > 1)
        clock.ms = rig.pulses()[-1].time_ms + 60_000
        emit, *_ = rig.chores
        emit()
        clock.ms -= 1
        rig.do_chores()
        assert (len(rig.pulses()), rig.read(rounds.get, 1).status) == (8, "committed")
        clock.ms += 1
        rig.do_chores()
        assert rig.read(rounds.get, 1).status == "done"
