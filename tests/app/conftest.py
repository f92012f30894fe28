from contextlib import ExitStack

import pytest

from bellbeacon_app.api import cache, recent
from tests.support.stepped import stepped_beacon


@pytest.fixture(autouse=True, scope="module")
def no_lag():
    """An API in this process reuses no answer, so a test can write and then read at once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "_MAX_STALE_SECONDS", 0)
        patch.setattr(recent, "_SECONDS", 0)
        yield


@pytest.fixture
def make_beacon(tmp_path, database_url):
    """Builds a stepped beacon on each kind of database."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            stepped_beacon(tmp_path, database_url=database_url, **options)
        )


@pytest.fixture(scope="module")
def beacon(tmp_path_factory, new_database_url):
    """One for a whole module, for tests that leave its queue empty."""
    folder = tmp_path_factory.mktemp("beacon")
    with stepped_beacon(folder, database_url=new_database_url()) as shared:
        yield shared
