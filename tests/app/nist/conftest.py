import pytest

from bellbeacon_app.worker import planner
from tests.app.nist.rig import Rig, Time

_FIRST = {}


def _once(name, compute):
    if name not in _FIRST:
        _FIRST[name] = compute()
    return _FIRST[name]


@pytest.fixture(scope="module", autouse=True)
def one_proof():
    """Every rig here has the same source, so one proved factor and one forecast serve them all."""
    plan_round, rate_curve = planner.plan_round, planner.rate_curve

    def plan(*arguments, factor, **options):
        first = _once("plan", lambda: plan_round(*arguments, **options))
        return plan_round(*arguments, factor=factor or first.factor, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "plan_round", plan)
        patch.setattr(
            planner, "rate_curve", lambda *both: _once("curve", lambda: rate_curve(*both))
        )
        yield


@pytest.fixture
def clock():
    with Time(step=30) as clock:
        yield clock


@pytest.fixture
def worker(tmp_path, clock):
    """Makes workers that share a data folder."""
    return lambda **options: Rig(tmp_path, clock, **options)
