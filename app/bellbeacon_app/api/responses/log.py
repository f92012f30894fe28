"""The health of the log and its witnesses, read from the database so that any process has it."""

from sqlalchemy import Connection

from bellbeacon_app.api.schemas.log import LogHealth, LogInfo, WitnessHealth
from bellbeacon_app.clock import now_ms
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import pulses, sources

_MAX_LAG_SECONDS = 30


def log_info(connection: Connection) -> LogInfo | None:
    identity = log_store.identity(connection)
    return LogInfo(origin=identity.origin, keys=identity.keys) if identity else None


def _lag(connection: Connection, size: int) -> float:
    oldest = pulses.at_index(connection, size)
    return max(0, now_ms() - oldest.time_ms) / 1000 if oldest else 0


def log_health(connection: Connection) -> LogHealth | None:
    """None until a worker has made the log."""
    if log_store.identity(connection) is None:
        return None
    quorum_size, size = log_store.quorum_size(connection), log_store.signed_size(connection)
    lag, quorum_lag = _lag(connection, size), _lag(connection, quorum_size)
    interval = sources.witness_interval(connection) or 0
    witnesses = [
        WitnessHealth(
            name=state.name,
            key=state.vkey,
            size=state.size,
            lag_seconds=_lag(connection, state.size),
            failures=state.failures,
            problem=state.problem,
            conflict=state.conflict,
        )
        for state in log_store.witnesses(connection)
    ]
    problems = [f"witness {each.name}: {each.problem}" for each in witnesses if each.problem]
    if lag > _MAX_LAG_SECONDS:
        problems.append(
            f"no checkpoint covers pulse {size} after {lag:.0f} s; the worker's log has the cause"
        )
    elif witnesses and quorum_lag > _MAX_LAG_SECONDS + interval:
        problems.append(f"no quorum has cosigned pulse {quorum_size} after {quorum_lag:.0f} s")
    return LogHealth(
        size=size,
        lag_seconds=lag,
        quorum_size=quorum_size,
        quorum_lag_seconds=quorum_lag,
        witness_interval_seconds=interval,
        witnesses=witnesses,
        problems=problems,
    )
