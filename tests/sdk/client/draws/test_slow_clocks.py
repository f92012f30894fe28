"""An honest draw for a checker whose clock is slow, with both kinds of drand relay."""

from datetime import timedelta

import httpx
import pytest

from bellbeacon import NotFairError, NotReadyError, check_draw
from tests.support import cheats
from tests.support.cheats import ENTRANTS, HONEST_DRAND, RELAY

TRUST = {"trust_drand": HONEST_DRAND.info["hash"], "drand_relays": RELAY}
SLOW = pytest.mark.parametrize("slow", [2, 4, 60])


@pytest.fixture(params=[False, True], ids=["425", "holding"])
def beacon(world, request):
    beacon = cheats.Honest(world, 1)
    beacon.relay_holds = request.param
    return beacon


def announce(beacon):
    with pytest.raises(NotReadyError) as waiting:
        beacon.client(**TRUST).draw_sample(ENTRANTS, at="2026-01-31 14:00Z", timeout=0)
    return waiting.value.link


@SLOW
@pytest.mark.parametrize("visit", [-5, -2, 0, 1])
def test_a_link_that_came_in_time_is_fair_and_stays_so(beacon, world, tmp_path, slow, visit):
    link, had = announce(beacon), world.now()
    world.sleep(3600 + visit)
    for world.clock_error in (-slow, 0):
        assert beacon.client(state=tmp_path, **TRUST).check_draw(link, announced=had).fair


@SLOW
def test_a_draw_is_fair_for_its_maker(beacon, world, slow):
    world.clock_error = -slow
    assert beacon.client(require_fair=True, **TRUST).draw_sample(ENTRANTS).fair


@pytest.mark.parametrize(("slow", "watched", "fair"), [(2, 0, True), (60, 0, False), (60, 5, True)])
def test_an_early_signature_voids_only_an_unconfirmed_sighting(
    beacon, world, tmp_path, slow, watched, fair
):
    link, world.clock_error = announce(beacon), -slow
    for pause in (watched, 3600 - watched):
        with pytest.raises(NotReadyError):
            beacon.client(state=tmp_path, **TRUST).check_draw(link, timeout=0)
        world.sleep(pause)
    assert beacon.client(state=tmp_path, **TRUST).check_draw(link).fair is fair


def test_an_early_signature_moves_the_deadline_of_an_announcement(beacon, world):
    link, world.clock_error = announce(beacon), -60
    world.sleep(3600)
    for before, fair in [(63, True), (62.9, False)]:
        had = world.now() - timedelta(seconds=before)
        assert beacon.client(**TRUST).check_draw(link, announced=had).fair is fair


@pytest.mark.parametrize("slow", [4, 6, 60])
def test_a_relay_that_is_a_moment_behind_hides_no_backdating(world, slow):
    beacon, world.clock_error = cheats.OutrunningTheRelay(world, 1), -slow
    output = beacon.client(**TRUST).draw_sample(ENTRANTS)
    assert (output.outcome, output.fair) == (cheats.WON, False)


def test_a_sighting_needs_one_answer_from_a_relay_or_the_users_trust_in_the_clock(world, tmp_path):
    def unreachable(_):
        raise httpx.ConnectError("blocked")

    beacon = cheats.Honest(world, 1)
    relay = beacon.relay
    beacon.relay = lambda number: (relay if world.monotonic() > 5 else unreachable)(number)
    assert beacon.client(require_fair=True, **TRUST).draw_sample(ENTRANTS).fair

    beacon.relay, file = unreachable, tmp_path / "draw.json"
    with pytest.raises(NotFairError, match="no drand relay confirmed"):
        beacon.client(require_fair=True, state=tmp_path, **TRUST).draw_sample(ENTRANTS, save=file)
    assert check_draw(file, state=tmp_path, **TRUST | {"drand_relays": ""}).fair
