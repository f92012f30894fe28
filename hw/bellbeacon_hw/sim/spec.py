"""Reads `sim` and its variants."""

import re
from pathlib import Path

from numpy.typing import ArrayLike

from bellbeacon_hw.options import number, split_options
from bellbeacon_hw.sim import models
from bellbeacon_hw.sim.simulator import Drifting, Simulator

DEFAULT_SETTING_BIAS = 0.001

_RANGES = {
    "rate": (1.0, 1e10),
    "visibility": (0.0, 1.0),
    "pairs": (0.0, 10.0),
    "background": (0.0, 1.0),
    "drift": (0.0, 90.0),
    "period": (1e6, 1e15),
}
_OPTIONS = {"": ("counts", "rate"), "local": ("rate",), "optical": tuple(_RANGES)}


def is_simulator(spec: str) -> bool:
    return re.match(r"sim($|[:,])", spec) is not None


def open_simulator(spec: str, setting_bias: float = DEFAULT_SETTING_BIAS) -> Simulator:
    rest = spec[len("sim:") :]
    if re.match(r"[^,]*=", rest):
        rest = "," + rest
    model = rest.partition(",")[0]
    if not is_simulator(spec) or model not in _OPTIONS:
        raise ValueError(
            f"unknown simulator {spec!r}; use sim, sim:counts=FILE, sim:optical or sim:local"
        )
    head, options = split_options(rest, _OPTIONS[model])
    if head != model:
        raise ValueError(f"options are written name=value, not {head.partition(',')[2]!r}")
    counts = options.pop("counts", None)
    if counts == "":
        raise ValueError("name the count table, as in sim:counts=counts.csv")
    numbers = {name: number(name, text, *_RANGES[name]) for name, text in options.items()}
    rate = numbers.pop("rate", None)

    distribution: ArrayLike | Drifting
    if model == "local":
        distribution = models.local_cheat(setting_bias)
    elif "drift" in numbers:
        distribution = models.drifting_optical(**numbers)
    elif "period" in numbers:
        raise ValueError("period is the period of the drift, so it needs drift=DEGREES")
    elif model == "optical":
        distribution = models.optical(**numbers)
    elif counts is not None:
        distribution = _fitted(Path(counts).expanduser())
    else:
        distribution = models.PAPER_DISTRIBUTION
    return Simulator(distribution, rate=rate)


def _fitted(path: Path) -> ArrayLike:
    # Imported here so that the default simulator starts without the solver and the readers.
    from bellbeacon_engine.fit import fit_distribution
    from bellbeacon_hw.files import read_counts

    return fit_distribution(read_counts(path))
