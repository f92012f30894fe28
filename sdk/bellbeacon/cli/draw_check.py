"""`draw --check`: what it was pointed at, and the checker's own list or slip."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bellbeacon.cli.draw_report import slip_finding
from bellbeacon.cli.output import fail, failing_on
from bellbeacon.cli.progress import showing_progress
from bellbeacon.cli.request_tracking import tracking

if TYPE_CHECKING:
    from bellbeacon import DrawOutput
    from bellbeacon.cli.slip_folder import SlipTable
    from bellbeacon.lists.csv_output import OtherColumns
    from bellbeacon.lists.reader import Reading

_SLIP_WAITS = "Your slip is NOT checked until the outcome is there."


@dataclass
class OwnCopy:
    """What the checker holds of the list: a file, the organiser's slips, or an entrant's slip."""

    listed: "Reading | None"
    folder: Path | None
    slip: str | None
    slip_files: bool | None = None
    _slips: "SlipTable | None" = None
    _pin_offered: bool = False

    def entries(self) -> dict[str, Any]:
        """As `check_draw` takes them."""
        from bellbeacon.cli.slip_folder import read_slips
        from bellbeacon.format.draws.differences import difference

        listed = self.listed
        if self.folder is None:
            return {"entries": listed.entries, "weights": listed.weights} if listed else {}
        self._slips = table = read_slips(self.folder)
        names, tickets = [each.name for each in table.slips], table.tickets
        if listed and (differing := difference(listed.entries, listed.weights, names, tickets)):
            fail(f"your list is not the draw's: {differing}")
        return {"entries": table.slips, "weights": tickets}

    def offer_pin(self, link: str | None) -> None:
        """Call once the slips are known to be the draw's."""
        from bellbeacon.cli.slip_folder import pin_slips

        if not (link and self.folder and self._slips) or self._pin_offered:
            return
        self._pin_offered = True
        try:
            if pin_slips(self.folder, self._slips, link, self.slip_files):
                typer.echo("The slips now have the pinned link.", err=True)
        except OSError as error:
            typer.echo(f"Warning: the slips could not be given the pinned link: {error}", err=True)

    def others(self, output: "DrawOutput") -> "OtherColumns | None":
        """The checker's other columns, by the draw's rows."""
        listed = self.listed
        if self._slips and (self._slips.others.headings or not listed):
            return self._slips.others
        if not listed:
            return None
        drawn = [slip.name for slip in self._slips.slips] if self._slips else output.entries
        return listed.others.reordered(listed.entries, drawn or listed.entries)

    def findings(self) -> dict[str, str]:
        found = {"Your slips": "They open every row of the draw's list."} if self.folder else {}
        if self.listed:
            found["Your list"] = "It has the same entries and chances as the draw's."
        return found


def _target(place: str | None, check: str) -> dict[str, Any]:
    """As `check_draw` takes it."""
    from bellbeacon.format.draws.pin import parse_link

    if link := parse_link(check):
        return {"where": place or link.beacon, "request_id": check}
    if re.fullmatch("[0-9a-fA-F]{32}", check.strip()):
        if place is None:
            fail(
                "give the draw's link, or the beacon or mirror too: bellbeacon draw URL --check ID"
            )
        return {"where": place, "request_id": check}
    if not Path(check).is_file():
        fail(
            f"there is no file {check[:200]!r}, and that is not an id of 32 hexadecimal digits, "
            "nor a draw's link"
        )
    return {"where": place, "file": check} if place else {"where": check}


def checked_draw(
    place: str | None, check: str, own: OwnCopy, no_wait: bool, as_json: bool, **options: Any
) -> tuple["DrawOutput", str | None, dict[str, str]]:
    """The draw, its page if it was checked on the web, and what came of the checker's own copy."""
    from bellbeacon import BeaconError, check_draw
    from bellbeacon.auditing.location import is_url
    from bellbeacon.cli.slip_folder import read_slip
    from bellbeacon.format.draws.pin import parse_link

    with failing_on(BeaconError, ValueError):
        target = _target(place, check)
        slip_text = own.slip or (check if "#slip=" in check else None)
        slip = None if slip_text is None else read_slip(slip_text)
        where, link = target["where"], parse_link(target["where"])
        pages = f"{link.beacon if link else where.rstrip('/')}/draws" if is_url(where) else None
        with (
            tracking(pages, no_wait, as_json, None) as draw,
            showing_progress(draw) as show,
        ):
            # The wait for the anchor begins only once the list has been compared.
            draw.listeners.append(
                lambda progress: own.offer_pin(progress.link if progress.anchor_due else None)
            )
            if slip:
                say_once = cache(lambda: typer.echo(_SLIP_WAITS, err=True))
                draw.listeners.append(lambda progress: progress.anchor_due and say_once())
            output = check_draw(**target, **own.entries(), **options, on_progress=show)
        own.offer_pin(output.link if output.pin else None)
        findings = own.findings() | ({"Your slip": slip_finding(output, slip)} if slip else {})
    return output, pages and f"{pages}/{output.request_id}", findings
