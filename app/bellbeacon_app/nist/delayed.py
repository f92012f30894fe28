"""Finishes delayed rounds, whose data stays encrypted until the feed has used their values."""

import logging
from contextlib import suppress

from sqlalchemy import Connection

from bellbeacon.format.bodies import Result
from bellbeacon.format.chain.round_checks import check_result
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app.extraction import check_stored, counts_of, make_result
from bellbeacon_app.nist import vault
from bellbeacon_app.nist.vault import Vault
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import records, rounds
from bellbeacon_app.store.dialects import lock_for_transaction
from bellbeacon_app.store.rounds import Round, RoundMovedOn

log = logging.getLogger(__name__)


class DelayedRounds:
    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain = chain
        self._database = chain.database
        self._vault = Vault(settings)

    def seal(self, connection: Connection, number: int, record: bytes, pad: bytes) -> None:
        self._vault.put(connection, number, "trials", record)
        self._vault.put(connection, number, "pad", pad)

    def extract(self, round_: Round) -> None:
        assert round_.trials is not None
        with suppress(RoundMovedOn):
            pulses, record, pad = self._evidence(round_)
            result = make_result(
                pulses["plan"], record, counts_of(record, round_.trials), pad, None
            )
            with self._database.write() as connection:
                lock_for_transaction(connection, "chain")
                wanted = vault.holding(connection, "pad") - vault.holding(connection, "result")
                if round_.number in wanted:
                    text = result.model_dump_json().encode()
                    self._vault.put(connection, round_.number, "result", text)

    def result(self, connection: Connection, number: int) -> Result:
        """Call with the chain's lock held."""
        if not (text := self._vault.get(connection, number, "result")):
            raise RoundMovedOn(f"round {number} has been published")
        return Result.model_validate_json(text)

    def publish(self, round_: Round) -> None:
        """End an extracted round. The feed can take no more values from it afterwards."""
        number = round_.number
        with suppress(RoundMovedOn):
            pulses, record, pad = self._evidence(round_)
            with self._chain.extend() as end:
                time, last = end.now(), store.head(end.connection)
                # The worker that signed the last value may have a clock that is ahead of this one.
                if last and to_milliseconds(time) < last.time_ms:
                    return
                pulse = end.append(self.result(end.connection, number), time)
                check_result(pulses["plan"], pulses["commit"], pulse)
                rounds.end(end.connection, number, "committed", pulse)
                records.put(end.connection, number, record, pad)
                vault.discard(end.connection, number)
            log.info("delayed round done", extra={"round": number, "certified": round_.certified})

    def _evidence(self, round_: Round) -> tuple[dict[str, Pulse], bytes, bytes]:
        with self._database.read() as connection:
            pulses = rounds.pulses_of(connection, round_)
            record = self._vault.get(connection, round_.number, "trials")
            pad = self._vault.get(connection, round_.number, "pad")
        if not pad:
            raise RoundMovedOn(f"round {round_.number} has been published")
        check_stored(pulses["plan"], pulses["commit"], record, pad)
        return pulses, record, pad
