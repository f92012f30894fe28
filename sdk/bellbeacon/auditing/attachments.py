"""Files that pulses refer to by hash: trial records, seed pads and the lists of draws."""

from contextlib import suppress
from typing import Literal

from bellbeacon.errors import VerificationError
from bellbeacon.fetch.path_readers import Absent, Files, read_file
from bellbeacon.format.bodies import Commit, Hex32, ListDraw, Natural, Plan, Positive, Signed
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.chain.seed import pad_length
from bellbeacon.format.draws.entry_lists import MAX_LIST_DOCUMENT_BYTES, EntryList, parse_list
from bellbeacon.format.strict_json import load_json

_NAMES = {"trials": "trial record", "pad": "seed pad", "list": "draw list"}


class Attachment(Signed):
    kind: Literal["trials", "pad", "list"]
    round: Positive
    hash: Hex32
    size: Natural
    """In bytes: exact for a record or a pad, and at most for a list."""
    entries: Natural = 0
    tickets: Positive | None = None
    private: bool = False

    def __str__(self) -> str:
        return f"the {_NAMES[self.kind]} of round {self.round}"


class Withdrawn(Absent):
    """The operator has deleted a list. The deletion is unsigned, and the plan keeps the hash."""

    def __init__(self, attachment: Attachment) -> None:
        super().__init__(f"{attachment} was withdrawn by the operator", pruned=True)


def record_size(trials: int) -> int:
    return 2 * ((trials + 3) // 4)


def lists_of(plan: Plan) -> list[Attachment]:
    """The lists of a plan's draws, which are public as soon as the plan is."""
    draws = (request.draw for request in plan.requests)
    named = (
        Attachment(
            kind="list",
            round=plan.round,
            hash=draw.list_hash,
            size=MAX_LIST_DOCUMENT_BYTES,
            entries=draw.list_size,
            tickets=draw.tickets,
            private=draw.private,
        )
        for draw in draws
        if isinstance(draw, ListDraw)
    )
    return list(dict.fromkeys(named))


def evidence_of(round: RoundPulses) -> list[Attachment]:
    """The trial record and the pad, once a published result has made them public."""
    plan, result = round.planned, round.result
    if result is None or round.commit is None:
        return []
    trials_hash = round.commit.body_as(Commit).trials_hash
    pad_size = pad_length(plan.seed.bits)
    return [
        Attachment(
            kind="trials", round=plan.round, hash=trials_hash, size=record_size(result.trials)
        ),
        Attachment(kind="pad", round=plan.round, hash=plan.seed.pad_hash, size=pad_size),
    ]


def read_list(attachment: Attachment, data: bytes) -> EntryList:
    """Parse a list document, and raise unless it is the list that the plan names."""
    listed = parse_list(load_json(data), str(attachment))
    named = (attachment.hash, attachment.entries, attachment.tickets, attachment.private)
    if named != (listed.hash, len(listed.entries), listed.tickets, listed.private):
        raise VerificationError(f"{attachment} is not the one that its plan names")
    return listed


def withdrawal_path(list_path: str) -> str:
    """The empty file that a mirror keeps in place of a withdrawn list."""
    return list_path.removesuffix(".json") + ".withdrawn"


def fetch_list(files: Files, path: str, attachment: Attachment) -> bytes:
    """Fetch and check a list document. Raises Withdrawn if the operator has deleted it."""
    try:
        data = read_file(files, path, attachment.size)
    except Absent as absence:
        if absence.pruned or (path.endswith(".json") and _exists(files, withdrawal_path(path))):
            raise Withdrawn(attachment) from None
        raise
    read_list(attachment, data)
    return data


def _exists(files: Files, path: str) -> bool:
    with suppress(Absent):
        read_file(files, path)
        return True
    return False
