"""The organiser's folder for a private list: a table of all slips, and a file for each entrant."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bellbeacon.atomic_file import replace_file
from bellbeacon.errors import BeaconError, TransportError, VerificationError
from bellbeacon.format.draws.pin import parse_link
from bellbeacon.format.draws.slips import Slip
from bellbeacon.lists.tables import Cell, OtherColumns, csv_text, unguarded
from bellbeacon.text import decode, normalised, read_small_text

TABLE = "slips.csv"
_OWN = ("Row", "Entry", "Tickets", "Slip", "Link")
_SLIP_TEXT = """\
Your entry in the draw: {name} (row {row})

This link finds your entry, and shows whether it won:
{link}

Whoever has the link can tell that the entry is yours. Your slip, for checking by other means:
{slip}
"""


@dataclass(frozen=True)
class SlipTable:
    """What slips.csv holds. The site's static/slip_table.js writes and reads the same."""

    slips: Sequence[Slip]
    tickets: Sequence[int]
    others: OtherColumns
    link: str | None = None
    """The draw's, once it is known."""

    def csv(self) -> str:
        rows: Iterator[list[Cell]] = (
            [
                *(slip.row, slip.name, tickets, str(slip), self.link and slip.link(self.link)),
                *self.others.of_row(number),
            ]
            for number, (slip, tickets) in enumerate(zip(self.slips, self.tickets, strict=True), 1)
        )
        return csv_text([self.others.after(_OWN), *rows])


def _write(folder: Path, table: SlipTable) -> None:
    replace_file(folder / TABLE, table.csv().encode())
    if table.link is None:
        return
    (folder / "slips").mkdir(exist_ok=True)
    for slip in table.slips:
        text = _SLIP_TEXT.format(
            name=slip.name, row=slip.row, link=slip.link(table.link), slip=slip
        )
        name = f"{slip.row:0{len(str(len(table.slips)))}}.txt"
        (folder / "slips" / name).write_text(text, encoding="utf-8")


@contextmanager
def keeping_slips(
    folder: Path, table: SlipTable, pinned: bool
) -> Iterator[Callable[[str, str | None], None]]:
    """Save the slips before anything is sent. Call what this yields with the page and any link.

    The slips of a draw that is to be `pinned` wait for its link, or else for the command's end.
    """
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty, and slips must not be lost; name a new folder")
    _write(folder, table)
    pages: list[str] = []
    writing: list[Future[None]] = []

    def write(address: str) -> None:
        if not writing:
            # So many files take a while, and a fair draw has to fetch its result in time.
            writing.append(writer.submit(_write, folder, replace(table, link=address)))

    def accepted(page: str, link: str | None) -> None:
        pages[:] = [page]
        if link or not pinned:
            write(link or page)

    with ThreadPoolExecutor(1) as writer:
        try:
            yield accepted
        except (BeaconError, ValueError) as error:
            # After a lost or garbled answer, the draw may exist all the same.
            if not pages and not isinstance(error, TransportError | VerificationError):
                (folder / TABLE).unlink()
            raise
        finally:
            if pages:
                write(pages[0])
            for written in writing:
                written.result()


def read_slips(folder: Path) -> SlipTable:
    """From the folder or its table, even if a spreadsheet has sorted that and saved it again."""
    path = folder / TABLE if folder.is_dir() else folder
    try:
        text = normalised(decode(path.read_bytes()))
        delimiter = re.search("[,;\t]|$", text, re.MULTILINE)
        reader = csv.DictReader(io.StringIO(text), delimiter=(delimiter and delimiter[0]) or ",")
        # A link is spelt exactly, while the slip's cell may be guarded against formulas.
        rows = [
            (Slip.parse(row.get("Link") or unguarded(row.get("Slip") or "")), row) for row in reader
        ]
        rows.sort(key=lambda pair: pair[0].row)
        tickets = [int(row.get("Tickets") or 1) for _, row in rows]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is not a table of slips as it was written: {error}") from None
    headings = [heading for heading in reader.fieldnames or () if heading not in ("", *_OWN)]
    others = OtherColumns(headings, [[row[each] or "" for each in headings] for _, row in rows])
    link = next((row["Link"].partition("#")[0] for _, row in rows if row.get("Link")), None)
    return SlipTable([slip for slip, _ in rows], tickets, others, link)


def pin_slips(folder: Path, table: SlipTable, link: str) -> bool:
    """Give the pinned link to slips that were written before it. A pin is never replaced."""
    before = parse_link(table.link or "")
    if (before and before.pin) or not folder.is_dir() or table.others.has_undecoded:
        return False
    _write(folder, replace(table, link=link))
    return True


def read_slip(given: str) -> Slip:
    """From a slip's text, its link, or a file that holds either."""
    try:
        return Slip.parse(given)
    except ValueError:
        if len(given) > 255 or (":" in given and not Path(given).is_file()):
            raise
        if not Path(given).is_file():
            raise ValueError(
                f"there is no file {given!r}, and that is not a slip's text or link"
            ) from None
    lines = read_small_text(Path(given)).split("\n")
    return Slip.parse(next((line for line in lines if "#slip=" in line), lines[0]))
