"""A client's connection to one beacon: its address, pinned chain, keys and retries."""

import random
import re
import threading
from collections.abc import Callable
from typing import Any

import httpx
from pydantic import Field

from bellbeacon.client.io_steps import Deadline, Fetch, Flow, MayRetry, Sleep, Value
from bellbeacon.client.outputs import Info, Unsigned
from bellbeacon.client.request_state import RequestState
from bellbeacon.client.requirements import Requirements
from bellbeacon.errors import RefusedError, TransportError, VerificationError
from bellbeacon.fetch.path_readers import location_name
from bellbeacon.fetch.transport import DEFAULT_SECONDS, GRACE_SECONDS, Reply, log_retry
from bellbeacon.format.bodies import Genesis
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.chain.rounds import RoundPulses, verify_round
from bellbeacon.format.pulse import Pulse, parse_pulse
from bellbeacon.format.strict_json import validated
from bellbeacon.ids import chain_id

LONGEST_OUTAGE = 600.0
_FIRST_BACKOFF = 0.25
_LONGEST_BACKOFF = 15.0
_LONGEST_RETRY_AFTER = 60
_PULSES_PER_PAGE = 1000
_REFILLS_KEPT = 8
# The jitter must neither follow nor disturb a seed that the caller gave to `random`.
_jitter = random.SystemRandom()


class _Key(Unsigned):
    index: int


class _KeyList(Unsigned):
    keys: list[_Key] = Field(fail_fast=True)


class _PulsePage(Unsigned):
    pulses: list[Any]


def _base_url(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip())
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise ValueError("the beacon's address must look like https://HOST or http://HOST:PORT")
    if parsed.userinfo or parsed.query or parsed.fragment:
        raise ValueError("the beacon's address cannot have a password, a query or a fragment")
    return str(parsed).rstrip("/")


def _is_transient(reply: Reply) -> bool:
    return reply.status in (408, 429) or reply.status >= 500


def _is_permanent(reply: Reply) -> bool:
    """A 503 from the beacon itself has a code, and has Retry-After if a retry would help."""
    return reply.status == 503 and reply.retry_after is None and "code" in reply.problem


def document(reply: Reply) -> Any:
    """The JSON of a successful reply."""
    if 400 <= reply.status < 500 and reply.status != 408:
        detail, code = reply.problem.get("detail"), reply.problem.get("code")
        if isinstance(detail, str) and isinstance(code, str):
            message = f"the beacon refused: {detail[:500]!r}"
            raise RefusedError(message, code[:100], reply.retry_after)
        message = f"{reply.url} answered with status {reply.status}"
        raise RefusedError(message, retry_after=reply.retry_after)
    return reply.successful().json()


class Session:
    def __init__(
        self,
        url: str,
        *,
        chain: str | None,
        requirements: Requirements,
        state: RequestState,
        api_key: str | None = None,
        retries: int = 3,
    ) -> None:
        self.url = _base_url(url)
        self.chain = None if chain is None else chain_id(chain)
        self.requirements = requirements
        self.state = state
        api_key = (api_key or "").strip()
        if not re.fullmatch("[!-~]*", api_key):
            raise ValueError("the API key contains a space or a character that is not ASCII")
        self.authorization = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._retries = retries
        self._keys: KeyHistory | None = None
        self._refills: tuple[RoundPulses, ...] = ()
        self._location, self._chain_is_checked = location_name(url), False
        self._lock = threading.Lock()

    def after_fork(self) -> None:
        """Another thread may have held a lock when the process was forked."""
        self._lock = threading.Lock()
        self.state.after_fork()

    def send(
        self,
        path: str,
        *,
        until: Deadline | None = None,
        wait: float | None = None,
        refusable: bool = False,
        **options: Any,
    ) -> Flow[Reply]:
        """One request, retried after transient faults: a few times, or `until` a deadline.

        A GET that is given `wait` is a long poll. The last reply is returned whatever its status.
        A `refusable` request is not retried after a permanent refusal.
        """
        attempts, backoff = 0, _FIRST_BACKOFF
        while True:
            attempts += 1
            seconds = DEFAULT_SECONDS + (wait or 0)
            if until is not None:
                wait = wait and min(wait, until.poll)
                seconds = min(seconds, until.left + GRACE_SECONDS)
            if wait is not None:
                options["params"] = {**options.get("params", {}), "wait": wait}
            outcome: Reply | TransportError
            try:
                outcome = yield Fetch(self.url + path, {**options, "seconds": seconds})
            except TransportError as error:
                outcome = error
            if isinstance(outcome, Reply) and not _is_transient(outcome):
                return outcome
            asked = (outcome.retry_after or 0) if isinstance(outcome, Reply) else 0
            delay = asked + backoff * _jitter.uniform(0.5, 1)
            if until is None:
                final = refusable and isinstance(outcome, Reply) and _is_permanent(outcome)
                give_up = final or attempts > self._retries or asked > _LONGEST_RETRY_AFTER
            else:
                give_up = delay > until.left
            if give_up or not (yield MayRetry(delay)):
                if isinstance(outcome, Reply):
                    return outcome
                raise outcome
            log_retry(outcome, delay)
            yield Sleep(delay)
            backoff = min(2 * backoff, _LONGEST_BACKOFF)

    def get(self, path: str, **options: Any) -> Flow[Any]:
        return document((yield from self.send(path, **options)))

    def keys(self, pinned: bool = False) -> Flow[KeyHistory]:
        """Every call starts with this. A `pinned` one fixes its chain by a link or a ticket."""
        keys = yield from self._fetch_keys()
        if not (pinned or self._chain_is_checked):
            self.state.check_chain_at(self._location, keys.chain)
            self._chain_is_checked = True
        return keys

    def _fetch_keys(self) -> Flow[KeyHistory]:
        if self._keys is None:
            reply = yield from self.send("/v1/pulses/0")
            if reply.status == 404 and reply.retry_after is None:
                raise RefusedError(f"there is no beacon at {self.url}", "not_found")
            genesis = parse_pulse(document(reply))
            with self._lock:
                # Another call may have pinned the chain while this one was fetching.
                keys = KeyHistory(genesis, chain=self.chain)
                self._keys, self.chain = self._keys or keys, keys.chain
            yield from self._learn_rotations(self._keys)
        return self._keys

    def _learn_rotations(self, keys: KeyHistory, until: Deadline | None = None) -> Flow[Any]:
        """Verify the key rotations that the server lists, and return its info document."""
        info = yield from self.get("/v1/info", until=until)
        for key in validated(_KeyList, info, "the beacon's info").keys:
            if key.index > keys.pulses[-1].index:
                rotate = parse_pulse((yield from self.get(f"/v1/pulses/{key.index}", until=until)))
                if rotate.index != key.index:
                    raise VerificationError(f"asked for pulse {key.index}, but got {rotate.index}")
                with self._lock:
                    keys.add(rotate)
        return info

    def known_refill(self, number: int) -> RoundPulses | None:
        return next((each for each in self._refills if each.planned.round == number), None)

    def remember_refill(self, round: RoundPulses) -> None:
        """One verified refill serves many keys, so it is fetched only once."""
        if not self.known_refill(round.planned.round):
            self._refills = (round, *self._refills[: _REFILLS_KEPT - 1])

    def checked(
        self, check: Callable[[KeyHistory], Value], until: Deadline | None = None
    ) -> Flow[Value]:
        keys = yield from self._fetch_keys()
        try:
            return check(keys)
        except VerificationError:
            # The key may have been rotated since the client last looked.
            yield from self._learn_rotations(keys, until)
        return check(keys)

    def verified_round(
        self, stated: Any, number: int | None, until: Deadline | None = None
    ) -> Flow[RoundPulses]:
        return (yield from self.checked(lambda keys: verify_round(stated, keys, number), until))

    def fetch_round(self, number: int, until: Deadline | None = None) -> Flow[RoundPulses]:
        stated = yield from self.get(f"/v1/rounds/{number}", until=until)
        return (yield from self.verified_round(stated, number, until))

    def pulses_from(self, index: int, until: Deadline | None = None) -> Flow[list[Any]]:
        params = {"start": index, "limit": _PULSES_PER_PAGE}
        stated = yield from self.get("/v1/pulses", params=params, until=until)
        return validated(_PulsePage, stated, "the list of pulses").pulses

    def verified_successor(self, envelope: Any, last: Pulse, until: Deadline) -> Flow[Pulse]:
        pulse = parse_pulse(envelope)
        if pulse.index != last.index + 1:
            raise VerificationError(f"expected pulse {last.index + 1}, but got pulse {pulse.index}")
        yield from self.checked(lambda keys: keys.check(pulse), until)
        if pulse.previous != last.hash:
            raise VerificationError(
                f"pulse {pulse.index} does not link to pulse {last.index}: the chain has forked"
            )
        if pulse.time < last.time:
            raise VerificationError(f"pulse {pulse.index} is dated before pulse {last.index}")
        if pulse.kind == "rotate":
            keys = yield from self.keys()
            with self._lock:
                keys.add(pulse)
        return pulse

    def info(self) -> Flow[Info]:
        """Fetch the beacon's chain id, name, current key, sources and limits.

        Returns:
            An `Info`. Only its `chain`, `name` and `public_key` are signed.

        Raises:
            TransportError: The beacon could not be reached.
            VerificationError: It serves another chain than the expected one.
        """
        keys = yield from self.keys()
        stated = yield from self._learn_rotations(keys)
        signed = {
            "chain": keys.chain,
            "name": keys.pulses[0].body_as(Genesis).name,
            "public_key": keys.current_key,
        }
        return validated(Info, stated | signed, "the beacon's info")
