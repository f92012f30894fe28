"""An address is slowed down only if it uses more than its share while another is active."""

import asyncio
from types import SimpleNamespace

import pytest

from bellbeacon_app.api.http import fair_share
from bellbeacon_app.api.http.client_limits import Clients
from bellbeacon_app.api.http.limits import MAX_UNREAD_BYTES_PER_CLIENT


@pytest.fixture
def clock(monkeypatch):
    """It moves only when the test moves it."""
    clock = SimpleNamespace(now=1e9)
    frozen = SimpleNamespace(monotonic=lambda: clock.now)
    monkeypatch.setattr(fair_share, "time", frozen)
    monkeypatch.setattr("bellbeacon_app.api.http.client_limits.time", frozen)
    return clock


def has_to_wait(step):
    async def attempt():
        task = asyncio.create_task(step())
        await asyncio.sleep(0)
        return task.cancel()

    return asyncio.run(attempt())


def test_a_busy_address_waits_only_while_it_is_in_debt_and_another_is_active(clock):
    clients = Clients(max_streams=1)
    busy = clients.get("busy", monitoring=False)
    busy.charge(100)
    clients.get("load balancer", monitoring=True)
    assert not has_to_wait(busy.pace)
    other = clients.get("other", monitoring=False)
    busy.charge(0.1)
    assert has_to_wait(busy.pace) and has_to_wait(busy.take_turn)
    assert not has_to_wait(other.pace) and not has_to_wait(other.take_turn)
    assert not has_to_wait(clients.get("busy", monitoring=True).take_turn)
    clock.now += 0.09 / fair_share.SHARE
    assert has_to_wait(busy.pace)
    clock.now += 0.02 / fair_share.SHARE
    assert [has_to_wait(busy.take_turn) for _ in range(2)] == [False, True]
    busy.charge(100)
    clock.now += 1
    assert not has_to_wait(busy.pace)


def test_an_address_runs_four_requests_at_a_time(clock):
    client = Clients(max_streams=1).get("a", monitoring=False)
    assert [has_to_wait(client.take_turn) for _ in range(5)] == [False] * 4 + [True]
    client.end_turn()
    assert not has_to_wait(client.take_turn)


def test_unread_responses_stop_new_work_and_a_shared_one_counts_once(clock):
    client = Clients(max_streams=1).get("a", monitoring=False)
    first, second = (bytes(MAX_UNREAD_BYTES_PER_CLIENT // 2) for _ in range(2))
    for _ in range(300):
        client.add_unread(first)
    assert not has_to_wait(client.take_turn)
    client.add_unread(second)
    assert has_to_wait(client.take_turn)
    client.remove_unread(second)
    assert not has_to_wait(client.take_turn)


def test_idle_addresses_are_forgotten(clock):
    clients = Clients(max_streams=1)
    idle, active = (clients.get(name, monitoring=False) for name in ("idle", "active"))
    active.requests = 1
    clock.now += 60
    assert clients.get("active", monitoring=False) is active
    assert clients.get("idle", monitoring=False) is not idle
