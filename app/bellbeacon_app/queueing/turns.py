"""Lets clients take turns, so that one with many requests cannot hold up the others."""

from collections.abc import Iterable, Iterator, Sequence

from bellbeacon_app.store.requests import Request

_NEWCOMERS = -1
"""Marks the position in an `order` at which clients that it does not list are inserted."""


class Line:
    """A round-robin queue of clients, each with its requests in order of arrival.

    Pass an earlier line's `order` to resume it. An order refers to each client by the serial number
    of one of its requests, so it can be stored without identifying anyone.
    """

    def __init__(self, waiting: Iterable[Request], order: Sequence[int] = ()) -> None:
        places = {serial: place for place, serial in enumerate(order)}
        newcomers = places.get(_NEWCOMERS, len(order))
        clients: dict[str | None, list[Request]] = {}
        for request in waiting:
            clients.setdefault(request.requester, []).append(request)

        def place(client: str | None) -> int:
            known = (places[each.serial] for each in clients[client] if each.serial in places)
            return next(known, newcomers)

        self._clients = {client: clients[client] for client in sorted(clients, key=place)}
        self._last_served: Request | None = None

    def __bool__(self) -> bool:
        return bool(self._clients)

    def __iter__(self) -> Iterator[Request]:
        """Every client's first request, then every client's second, and so on."""
        depth, clients = 0, list(self._clients.values())
        while clients:
            yield from (own[depth] for own in clients)
            depth += 1
            clients = [own for own in clients if len(own) > depth]

    def add(self, request: Request) -> None:
        """Append a request. A new client goes ahead of the client that was served last."""
        last = self._last_served
        is_new = request.requester not in self._clients
        self._clients.setdefault(request.requester, []).append(request)
        if is_new and last and last.requester in self._clients:
            self._clients[last.requester] = self._clients.pop(last.requester)

    def remove(self, request: Request, *, uses_turn: bool) -> None:
        """A client that uses its turn goes to the back, unless an older request of its own is left.

        That exception keeps a large request at the front while the client's small ones are served.
        """
        own = self._clients[request.requester]
        position = next(index for index, each in enumerate(own) if each is request)
        del own[position]
        if not own:
            del self._clients[request.requester]
        elif uses_turn and position == 0:
            self._clients[request.requester] = self._clients.pop(request.requester)
            self._last_served = request

    @property
    def order(self) -> list[int]:
        """The order of the clients, to be stored. New clients go ahead of the one served last."""
        serials = [own[0].serial for own in self._clients.values()]
        served = self._last_served
        if served and served.requester == next(reversed(self._clients), None) and serials:
            serials.insert(-1, _NEWCOMERS)
        return serials
