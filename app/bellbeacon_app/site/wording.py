"""Numbers, times and messages as the pages write them."""

import math
import re

from markupsafe import Markup, escape

from bellbeacon.format.bodies import DrandChain, Draw
from bellbeacon.format.drand import network_name
from bellbeacon.format.pulse import from_milliseconds

_UNITS = ((86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))


def number(value: float) -> str:
    return f"{round(value):,}"


def measured(value: float, error: float | None) -> str:
    """With as many decimals as give the error two digits."""
    if not error:
        return f"{value:g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def clock(time_ms: int) -> str:
    return f"{from_milliseconds(time_ms):%Y-%m-%d %H:%M:%S}"


def age(milliseconds: int) -> str:
    """app/web/page/live.js keeps this text current, in the same words."""
    seconds = max(0, milliseconds // 1000)
    length, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), _UNITS[-1])
    return f"{counted(seconds // length, unit)} ago"


def duration(seconds: float) -> str:
    if seconds < 0.1:
        return "under 0.1 s"
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def size(count: int) -> str:
    for power, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if count >= 2**power:
            return f"{count / 2**power:,.1f}".removesuffix(".0") + f" {unit}"
    return counted(count, "byte")


def error_bound(value: str | float) -> Markup:
    """As a power of two, rounded so that the bound shown is never below the true one."""
    exponent = math.floor(-math.log2(float(value)) * 100) / 100
    if 2**-exponent < float(value):
        exponent -= 0.01
    return Markup('2<span class="unseen">^</span><sup>−{:g}</sup>').format(exponent)


def network(chain: DrandChain | None) -> str:
    """app/web/page/claims.js expects the same words."""
    if chain is None:
        return "no drand network"
    if name := network_name(chain):
        return f"the League of Entropy’s drand network “{name}”"
    return "an unknown drand network, perhaps the operator’s own"


def draw_summary(draw: Draw) -> str:
    """Must match `drawSummary` in app/web/draw/summary.js."""
    drawn = draw.count - draw.reserves
    reserves = f" and {counted(draw.reserves, 'reserve')}" if draw.reserves else ""
    if draw.kind == "integers":
        numbers = counted(drawn, "different number" if draw.distinct and drawn > 1 else "number")
        repeats = ", repeats allowed" if draw.count > 1 and not draw.distinct else ""
        return f"{numbers}{reserves} from {draw.low} to {draw.high}{repeats}"
    entries = counted(draw.list_size, "entry", "entries")
    if draw.kind == "shuffle":
        return f"Shuffle of {entries}"
    return f"{counted(drawn, 'winner')}{reserves} from {entries}"


def outcome_title(draw: Draw) -> str:
    if draw.kind == "shuffle":
        return "The order"
    title = "Winner" if draw.kind == "sample" else "The number"
    title += "s" if draw.count - draw.reserves > 1 else ""
    return title + ["", " and reserve", " and reserves"][min(draw.reserves, 2)]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def prose(text: str) -> Markup:
    """Renders text between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
