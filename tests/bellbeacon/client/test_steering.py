"""A dishonest operator wins unanchored draws, and wins fair ones no more often than chance."""

from collections import Counter
from contextlib import suppress

import pytest

from bellbeacon import BeaconError, VerificationError, audit_round, check_draw, verify_chain
from tests.bellbeacon.client import cheats
from tests.bellbeacon.client.cheats import ENTRANTS, FAVOURITE, HONEST_DRAND, POLICY, saved_file
from tests.support.auditing import auditor  # noqa: F401

DRAWS = 30
BY_CHANCE = 15
"""An honest one in five wins more than 15 of 30 less than once in 15,000 times."""
BY_CHEATING = 20
WON = [ENTRANTS[FAVOURITE]]
TRUST = {"trust_drand": HONEST_DRAND.info["hash"]}
_LONG = [
    cheats.CraftedPad,
    cheats.InventedTrials,
    cheats.SilentRetries,
    cheats.ShowingLate,
    cheats.OwnDrand,
    cheats.OwnKeyUnderTheTrustedHash,
    cheats.HidingCosignatures,
    cheats.DroppingTheAnchor,
    cheats.SwappingThePlan,
]
CHEATS = [
    cheats.NoExtraction,
    cheats.Backdating,
    *(pytest.param(cheat, marks=pytest.mark.long) for cheat in _LONG),
]


def outcomes(cheat, world, live_policy=None):
    """How often a live and a later checker saw (fair, won). What they refuse is not counted."""
    live, later = Counter(), Counter()
    for seed in range(DRAWS):
        beacon = cheat(world, seed)
        with suppress(BeaconError):
            output = beacon.client(policy=live_policy, **TRUST).draw_sample(ENTRANTS, anchor=True)
            live[output.fair, output.outcome == WON] += 1
        world.sleep(60)
        with suppress(BeaconError):
            output = beacon.client(policy=POLICY, **TRUST).check_draw(beacon.id)
            later[output.fair, output.outcome == WON] += 1
    return live, later


def test_an_honest_operators_draws_are_all_fair(world):
    for seen in outcomes(cheats.Honest, world):
        assert seen[True, True] + seen[True, False] == DRAWS
        assert 0 < seen[True, True] <= BY_CHANCE


@pytest.mark.parametrize(
    "live_policy", [None, pytest.param(POLICY, marks=pytest.mark.long)], ids=["clock", "policy"]
)
@pytest.mark.parametrize("cheat", CHEATS)
def test_no_cheat_wins_fair_draws_more_often_than_chance(cheat, live_policy, world):
    for seen in outcomes(cheat, world, live_policy):
        assert seen[True, True] <= BY_CHANCE, seen


@pytest.mark.parametrize("cheat", CHEATS)
def test_the_same_cheat_wins_unanchored_draws(cheat, world):
    outputs = [cheat(world, seed).client(**TRUST).draw_sample(ENTRANTS) for seed in range(DRAWS)]
    assert sum(output.outcome == WON for output in outputs) >= BY_CHEATING
    assert not any(output.fair for output in outputs)


@pytest.mark.parametrize("cheat", [cheats.CraftedPad, cheats.SilentRetries])
def test_a_steered_unanchored_draw_leaves_no_trace_for_an_audit(cheat, world, tmp_path):
    beacon = cheat(world, 1)
    output = beacon.client().draw_sample(ENTRANTS)
    assert output.outcome == WON and "could have chosen" in output.fair_reason
    mirror = beacon.publish(tmp_path / "mirror")
    assert audit_round(mirror, output.round).verdict == "passed"
    report = verify_chain(mirror)
    assert (report.rounds, report.aborted, report.open_rounds) == (1, 0, ())


def test_a_slow_clock_hides_a_backdating_unless_a_relay_is_asked(world):
    class WithholdsTheSignature(cheats.Backdating):
        def account(self):
            answer = super().account()
            if len(self.seen) < 6:
                answer["anchor"]["signature"] = None
            return answer

    world.clock_error = -600
    fooled = WithholdsTheSignature(world, 1).client(**TRUST).draw_sample(ENTRANTS, anchor=True)
    assert (fooled.fair, fooled.outcome) == (True, WON)
    client = WithholdsTheSignature(world, 2).client(drand_relays=cheats.RELAY, **TRUST)
    output = client.draw_sample(ENTRANTS, anchor=True)
    assert not output.fair and "clock or that network is wrong" in output.fair_reason


def test_a_file_with_another_plan_for_a_witnessed_result_is_refused(world, tmp_path):
    beacons = (cheats.SwappingThePlan(world, seed) for seed in range(DRAWS))
    for beacon in beacons:
        assert beacon.client(**TRUST).draw_sample(ENTRANTS, anchor=True).outcome == WON
        if beacon.shown.plan != beacon.pulses[1]:
            break
    with pytest.raises(VerificationError, match="entry 1 of the log is something else"):
        check_draw(saved_file(beacon, tmp_path / "draw.json"), policy=POLICY, **TRUST)


def test_a_file_alone_cannot_show_that_there_was_no_second_plan_and_says_so(world, tmp_path):
    beacon = cheats.ShowingLate(world, 1)
    assert not beacon.client(**TRUST).draw_sample(ENTRANTS, anchor=True).fair
    output = check_draw(saved_file(beacon, tmp_path / "draw.json"), policy=POLICY, **TRUST)
    assert (output.fair, output.outcome, output.whole_chain_read) == (True, WON, False)
    assert "the whole chain was not read" in output.fair_reason
    for check in (
        lambda: beacon.client(policy=POLICY, **TRUST).check_draw(beacon.id),
        lambda: check_draw(beacon.publish(tmp_path / "m"), beacon.id, drand_relays=(), **TRUST),
    ):
        with pytest.raises(BeaconError, match=r"in two plans|already used it"):
            check()
