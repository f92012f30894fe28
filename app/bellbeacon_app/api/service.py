"""What the routes share: the database, the tail of the chain, and waiting for it to move."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar, get_type_hints

from fastapi import Depends, Path, Query, Request, Response
from fastapi.routing import APIRoute
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_INTEGER
from bellbeacon_app.api.chain_watcher import ChainWatcher
from bellbeacon_app.api.http.limits import MAX_WAIT_SECONDS
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.database import Database

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")

_PLAIN_NUMBER = re.compile("[0-9]{1,15}")
# Few, since they take turns with the event loop. Each may keep one of the pool's connections.
_READERS = ThreadPoolExecutor(6, "reader")


async def _end_when_gone(request: Request, limit: asyncio.Timeout) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    if not limit.expired():
        limit.reschedule(0)


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    chain_watcher: ChainWatcher

    async def read(
        self,
        query: Callable[Concatenate[Connection, Arguments], Found],
        /,
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Found:
        """Run a store function without holding up the event loop."""
        return await asyncio.get_running_loop().run_in_executor(
            _READERS, self.database.look_up, lambda link: query(link, *arguments, **options)
        )

    async def catch_up(self, index: int | None = MAX_INTEGER) -> None:
        """Call before showing a result, so that nobody who saw it then gets an older `latest`."""
        if index is not None and index > self.chain_watcher.tail.head_index:
            await asyncio.get_running_loop().run_in_executor(_READERS, self.chain_watcher.refresh)

    async def wait_for(
        self,
        request: Request,
        subject: str,
        look: Callable[[], Awaitable[Found | None]],
        seconds: float,
    ) -> Found | None:
        """Look when `subject` moves, until something is found, time is up or the client left."""
        change = self.chain_watcher.next_change(subject)
        if (found := await look()) is not None or not seconds:
            return found
        with self.chain_watcher.place(), suppress(TimeoutError):
            async with asyncio.timeout(seconds) as limit:
                watching = asyncio.create_task(_end_when_gone(request, limit))
                try:
                    while found is None and not self.chain_watcher.closing:
                        await change.wait()
                        change = self.chain_watcher.next_change(subject)
                        found = await look()
                finally:
                    watching.cancel()
        return found


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


class NumberedRoute(APIRoute):
    """Spares an endpoint of (http, service, a Number) FastAPI's injection, a sixth of its cost."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        usual = super().get_route_handler()
        hints = get_type_hints(self.endpoint, include_extras=True)
        if list(hints.values()) != [Request, TheService, Number, Response]:
            return usual

        async def handle(http: Request) -> Response:
            (text,) = http.path_params.values()
            if not _PLAIN_NUMBER.fullmatch(text):
                return await usual(http)
            response: Response = await self.endpoint(http, await _service(http), int(text))
            return response

        return handle


TheService = Annotated[Service, Depends(_service)]
Wait = Annotated[
    float,
    Query(ge=0, le=MAX_WAIT_SECONDS, allow_inf_nan=False, description="Seconds to wait at most."),
]
Number = Annotated[int, Path(ge=0, le=MAX_INTEGER)]
OptionalNumber = Annotated[int | None, Query(ge=0, le=MAX_INTEGER)]
