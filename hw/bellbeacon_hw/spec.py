"""Turns the text of `--source` into a source."""

from pathlib import Path

from bellbeacon_hw.files.heralds import Herald
from bellbeacon_hw.files.replay import Replay
from bellbeacon_hw.formats import Format, PulseCoding
from bellbeacon_hw.link.client import LabLink
from bellbeacon_hw.link.keys import load_keys
from bellbeacon_hw.options import split_options
from bellbeacon_hw.sim.spec import DEFAULT_SETTING_BIAS, is_simulator, open_simulator
from bellbeacon_hw.source import ReplayLedger, Source


def open_source(
    spec: str,
    *,
    ledger: ReplayLedger,
    silence: float = 10.0,
    setting_bias: float = DEFAULT_SETTING_BIAS,
    assume_fair_settings: bool = False,
) -> Source:
    """Open a source without waiting for the network, or raise ValueError saying what is wrong.

    A lab agent that says nothing for `silence` seconds counts as lost. `setting_bias` is the
    bias that the beacon allows for, all of which `sim:local` exploits. `assume_fair_settings`
    accepts a recording whose settings do not look freshly drawn.
    """
    spec = spec.strip()
    if is_simulator(spec):
        return open_simulator(spec, setting_bias)
    if spec.startswith("replay:"):
        return _open_replay(
            spec.removeprefix("replay:"), ledger, setting_bias, assume_fair_settings
        )
    if spec.startswith("tcp://"):
        return _open_link(spec, silence)
    raise ValueError(
        f"unknown source {spec!r}; use sim, sim:counts=FILE, sim:optical, sim:local, "
        "replay:PATH or tcp://HOST:PORT,key=FILE,peer=FILE"
    )


def _open_replay(text: str, ledger: ReplayLedger, setting_bias: float, assume_fair: bool) -> Source:
    known = ("format", "pulses", "pulse-coding", "columns", "herald")
    path, options = split_options(text, known, leading_path=True)
    if not path:
        raise ValueError("name the recording, as in replay:trials.csv")
    coding = options.get("pulse-coding")
    return Replay(
        Path(path).expanduser(),
        ledger,
        setting_bias=setting_bias,
        assume_fair_settings=assume_fair,
        format=Format.named(options["format"]) if "format" in options else None,
        pulses=options.get("pulses"),
        pulse_coding=None if coding is None else PulseCoding.named(coding),
        columns=options.get("columns"),
        herald=Herald(options["herald"], setting_bias) if "herald" in options else None,
    )


def _open_link(text: str, silence: float) -> Source:
    address, options = split_options(text, ("key", "peer"))
    if not (options.get("key") and options.get("peer")):
        raise ValueError(
            "the lab link needs this end's secret key and the agent's public key, as in "
            "tcp://HOST:PORT,key=beacon.key_secret,peer=lab.key"
        )
    keys = load_keys(Path(options["key"]).expanduser(), Path(options["peer"]).expanduser())
    return LabLink(address, keys, silence)
