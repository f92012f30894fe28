"""The two clients. They hold no logic: each performs the steps of the same generators."""

import inspect
import os
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from contextlib import closing
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from bellbeacon.client import collection, draw_requests, public_rounds, requests
from bellbeacon.client.io_steps import Fetch, Flow, MayRetry, Sleep, Value, resume
from bellbeacon.client.outputs import Output
from bellbeacon.client.request_state import RequestState
from bellbeacon.client.requirements import Requirements, Several
from bellbeacon.client.session import Session
from bellbeacon.errors import BeaconError, TransportError
from bellbeacon.fetch.policy_file import PolicyLike
from bellbeacon.fetch.transport import fetch, fetch_async, new_client
from bellbeacon.folders import Where, state_folder
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS, STANDARD_ERROR_TEXT

Arguments = ParamSpec("Arguments")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)
Method = TypeVar("Method", bound=Callable[..., Any])


class _Base(Generic[Http]):
    _new_http: Callable[[], Http]

    def __init_subclass__(cls) -> None:
        """Name each generated method as callers know it, for `help`."""
        super().__init_subclass__()
        for name, member in vars(cls).items():
            if inspect.isfunction(member) and hasattr(member, "__signature__"):
                member.__name__, member.__qualname__ = name, f"{cls.__name__}.{name}"

    def __init__(
        self,
        url: str,
        *,
        chain: str | None = None,
        api_key: str | None = None,
        require_certified: bool = False,
        retries: int = 3,
        http_client: Http | None = None,
        require_fair: bool = False,
        policy: PolicyLike | None = None,
        trust_drand: Several = (),
        drand_relays: Several | None = None,
        state: Where | bool = False,
    ) -> None:
        """Set up a client. Nothing is fetched before the first call.

        Args:
            url: The beacon's address. Redirects are not followed.
            chain: The chain id to insist on. By default, the first one that the beacon shows.
            api_key: For private bits and higher limits. With it, requests are private by default.
            require_certified: Refuse bits from a simulator or a replay.
            retries: How often to retry after a lost connection or a busy server.
            http_client: An httpx client, for proxies and TLS. The caller closes it.
            require_fair: Anchor every request, and refuse a value that is not shown to be fair.
            policy: The path of a policy file, whose witnesses must have cosigned every output.
            trust_drand: Chain hashes of drand networks to trust besides the League of Entropy's.
            drand_relays: URLs at which to ask for an anchor's signature. By default, the League's
                relays for its networks. With `()`, fairness relies on this machine's clock alone.
            state: A folder in which to remember chains, draws and anchored requests between runs.
                True is the folder that the commands use, and False writes nothing.

        Raises:
            ValueError: An argument is malformed.
            VerificationError: The policy file cannot be used.
        """
        requirements = Requirements.read(
            require_certified, require_fair, policy, trust_drand, drand_relays
        )
        request_state = RequestState(state_folder(state), chain is not None)
        self._session = Session(
            url,
            chain=chain,
            requirements=requirements,
            state=request_state,
            api_key=api_key,
            retries=retries,
        )
        self._owns_http = http_client is None
        self._pool: Http = http_client or new_client(type(self)._new_http)
        self._user_pid: int | None = None
        self._inherited: list[Http] = []

    @property
    def _http(self) -> Http:
        """A forked process must not use its parent's connections, or both read each response."""
        if self._user_pid not in (None, os.getpid()):
            if not self._owns_http:
                raise BeaconError(
                    "this client's `http_client` has connections from before the process was "
                    "forked. Create both clients after the fork, or leave out `http_client`"
                )
            # Not closed, since another thread may have held its lock at the fork.
            self._inherited.append(self._pool)
            self._pool = new_client(type(self)._new_http)
            self._session.after_fork()
        self._user_pid = os.getpid()
        return self._pool

    @property
    def url(self) -> str:
        """The beacon's address, without a trailing slash."""
        return self._session.url

    @property
    def chain(self) -> str | None:
        """The pinned chain id: the one given, or else the first one seen."""
        return self._session.chain

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r}, chain={self.chain!r})"


def perform(flow: Flow[Value], http: httpx.Client) -> Value | Output:
    """Perform steps until the flow returns or hands out an Output."""
    outcome: object = None
    while True:
        try:
            step, outcome = resume(flow, outcome), None
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        if isinstance(step, Sleep):
            time.sleep(step.seconds)
        elif isinstance(step, Fetch):
            try:
                outcome = fetch(http, step.url, **step.options)
            except TransportError as error:
                outcome = error
        elif isinstance(step, MayRetry):
            outcome = True
        else:
            return step


def _described_by(logic: Callable[..., Any]) -> Callable[[Method], Method]:
    """Give a method the documentation and parameters of its logic, for `help`."""

    def describe(method: Method) -> Method:
        _session, *parameters = inspect.signature(logic).parameters.values()
        self = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        signature = inspect.Signature([self, *parameters])
        method.__signature__ = signature  # type: ignore[attr-defined]
        method.__doc__ = logic.__doc__
        return method

    return describe


def _blocking(
    logic: Callable[Concatenate[Session, Arguments], Flow[Value]],
) -> Callable[Concatenate["Client", Arguments], Value]:
    @_described_by(logic)
    def method(client: "Client", /, *args: Arguments.args, **options: Arguments.kwargs) -> Value:
        with closing(logic(client._session, *args, **options)) as flow:
            return perform(flow, client._http)  # type: ignore[return-value]

    return method


def _awaitable(
    logic: Callable[Concatenate[Session, Arguments], Flow[Value]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Value]]:
    @_described_by(logic)
    async def method(
        client: "AsyncClient", /, *args: Arguments.args, **options: Arguments.kwargs
    ) -> Value:
        with closing(logic(client._session, *args, **options)) as flow:
            return await client._advance(flow)  # type: ignore[return-value]

    return method


class Client(_Base[httpx.Client]):
    """A beacon's client, which verifies everything that it returns.

    Threads may share it, and it may be used after a fork unless it was given an `http_client`.
    Close it, or use it in a `with` block.

    It checks that the genesis hashes to the chain id, that each key is signed by the previous one,
    and that a round's pulses are signed and follow the format's rules. The plan must hold your
    request with your terms, under an id derived from your nonce. Once the beacon has named a round,
    only that round can end the request. The outcome of a draw is computed locally.

    It does not recompute the bits from the trials, as `audit_round` does, and it cannot tell that a
    server withholds its newest pulses. It warns of a round dated over five minutes before the call,
    but refuses an old round only with `max_age`, since the local clock may be the wrong one.

    Lost connections and the statuses 408, 429 and 5xx are retried with backoff, never before
    `Retry-After`, and logged to `bellbeacon.retries`. A call that is not waiting for bits gives up
    if `Retry-After` exceeds a minute. An accepted request survives ten minutes of outage, and a
    retry never starts a second round. A `timeout` covers retries, and may be overrun by 3 seconds.
    """

    _new_http = httpx.Client

    info = _blocking(Session.info)
    estimate = _blocking(requests.estimate)
    request = _blocking(requests.request)
    secret = _blocking(requests.secret)
    submit = _blocking(requests.submit)
    collect = _blocking(collection.collect)
    cancel = _blocking(requests.cancel)
    erase = _blocking(requests.erase)
    draw_integers = _blocking(draw_requests.draw_integers)
    draw_sample = _blocking(draw_requests.draw_sample)
    draw_shuffle = _blocking(draw_requests.draw_shuffle)
    check_draw = _blocking(draw_requests.check_draw)
    latest = _blocking(public_rounds.latest)
    round = _blocking(public_rounds.round_by_number)
    round_at = _blocking(public_rounds.round_at)

    @_described_by(public_rounds.watch)
    def watch(
        self,
        *,
        after: int | None = None,
        timeout: float | None = None,
        max_age: float | None = None,
        min_bits: int | None = MIN_PUBLIC_BITS,
        max_error: str | float | None = STANDARD_ERROR_TEXT,
    ) -> Generator[Output, None, None]:
        limits: dict[str, Any] = {"max_age": max_age, "min_bits": min_bits, "max_error": max_error}
        with closing(
            public_rounds.watch(self._session, after=after, timeout=timeout, **limits)
        ) as flow:
            while output := perform(flow, self._http):
                yield output

    def close(self) -> None:
        """Close the connections, unless they belong to a given `http_client`."""
        if self._owns_http:
            self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base[httpx.AsyncClient]):
    """`Client` for asyncio, with the same arguments and methods. Tasks may share it."""

    _new_http = httpx.AsyncClient

    info = _awaitable(Session.info)
    estimate = _awaitable(requests.estimate)
    request = _awaitable(requests.request)
    secret = _awaitable(requests.secret)
    submit = _awaitable(requests.submit)
    collect = _awaitable(collection.collect)
    cancel = _awaitable(requests.cancel)
    erase = _awaitable(requests.erase)
    draw_integers = _awaitable(draw_requests.draw_integers)
    draw_sample = _awaitable(draw_requests.draw_sample)
    draw_shuffle = _awaitable(draw_requests.draw_shuffle)
    check_draw = _awaitable(draw_requests.check_draw)
    latest = _awaitable(public_rounds.latest)
    round = _awaitable(public_rounds.round_by_number)
    round_at = _awaitable(public_rounds.round_at)

    @_described_by(public_rounds.watch)
    async def watch(
        self,
        *,
        after: int | None = None,
        timeout: float | None = None,
        max_age: float | None = None,
        min_bits: int | None = MIN_PUBLIC_BITS,
        max_error: str | float | None = STANDARD_ERROR_TEXT,
    ) -> AsyncGenerator[Output, None]:
        limits: dict[str, Any] = {"max_age": max_age, "min_bits": min_bits, "max_error": max_error}
        with closing(
            public_rounds.watch(self._session, after=after, timeout=timeout, **limits)
        ) as flow:
            while output := await self._advance(flow):
                yield output

    async def _advance(self, flow: Flow[Value]) -> Value | Output:
        import asyncio  # Slow to import, and the blocking client does without it.

        http = self._http
        outcome: object = None
        while True:
            try:
                step, outcome = resume(flow, outcome), None
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            if isinstance(step, Sleep):
                await asyncio.sleep(step.seconds)
            elif isinstance(step, Fetch):
                try:
                    outcome = await fetch_async(http, step.url, **step.options)
                except TransportError as error:
                    outcome = error
            elif isinstance(step, MayRetry):
                outcome = True
            else:
                return step

    async def aclose(self) -> None:
        """Close the connections, unless they belong to a given `http_client`."""
        if self._owns_http:
            await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
