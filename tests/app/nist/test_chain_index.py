import pytest

from bellbeacon_app.errors import SetupError
from bellbeacon_app.nist.feed import Feed


def test_a_new_feed_takes_the_chosen_chain_index_and_keeps_it(worker, tmp_path):
    with worker(nist_chain=2) as rig:
        rig.emit(2)
        rig.mirror(tmp_path / "mirror")
    with worker() as rig:
        pulses = rig.emit(2)
        assert {pulse.chain_index for pulse in pulses} == {2}
        assert pulses[-1].uri.endswith("/chain/2/pulse/4")
        assert rig.http.get("/beacon/2.0/chain/2/pulse/4").json()["pulse"]["pulseIndex"] == 4
        assert "this feed is chain 2" in rig.http.get("/beacon/2.0/chain/1/pulse/4").text
        for report in (rig.verify(), rig.mirror(tmp_path / "mirror")):
            assert (report.last_chain_index, report.last_pulse_index) == (2, 4)
        with pytest.raises(SetupError, match="has signed its pulses as chain 2"):
            Feed(rig.chain, rig.settings.model_copy(update={"nist_chain": 1})).open()
