"""Commands that run beside the instruments."""

import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.output import JsonFlag, fail, failing_on, print_fields, print_json
from bellbeacon_app.cli.recording_options import (
    FormatOption,
    PulseCodingOption,
    PulsesOption,
    stop_on_signal,
    within,
)
from bellbeacon_hw.formats import Format, PulseCoding

if TYPE_CHECKING:
    from bellbeacon_hw.link.agent import Feed

log = logging.getLogger(__name__)


def lab_keys(
    name: Annotated[Path, typer.Argument(help="The file name without an extension, such as lab.")],
    as_json: JsonFlag = False,
) -> None:
    """Make the key pair for one end of the lab link: NAME.key and NAME.key_secret."""
    from bellbeacon_hw.link.keys import create_keys

    with failing_on(ValueError):
        public, secret = create_keys(name)
    (print_json if as_json else print_fields)({"public": str(public), "secret": str(secret)})


def lab(
    instruments: Annotated[
        Path,
        typer.Argument(
            help="A .toml setup file, or a folder that receives NIST's processed trials."
        ),
    ],
    key: Annotated[Path, typer.Option(help="This end's .key_secret file.")],
    peer: Annotated[Path, typer.Option(help="The beacon's public .key file.")],
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on for the beacon.")
    ] = "tcp://127.0.0.1:5590",
    hardware: Annotated[
        bool,
        typer.Option(
            "--hardware", help="Declare a real, live Bell test, so its bits are certified."
        ),
    ] = False,
    latency: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            callback=within(0.01, 3600),
            help="The longest delay from a trial to its arrival here, without a backlog. Each "
            "round waits this long. Frame pulses must be over twice this far apart.",
        ),
    ] = 0.5,
    silence: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            callback=within(0.1, 86400),
            help="Report a fault after this long without a trial. Keep it below the beacon's "
            "--source-timeout, and above the frame interval plus three latencies.",
            show_default="12 times the latency, and 300 more for a folder",
        ),
    ] = None,
    format: FormatOption = None,
    pulses: PulsesOption = None,
    pulse_coding: PulseCodingOption = None,
) -> None:
    """Serve live trials to a beacon, until stopped.

    On Windows, each input in the setup file must be a file or a tcp:// address, and a path with
    backslashes needs single quotes.
    """
    from bellbeacon_hw.link.agent import Agent
    from bellbeacon_hw.link.keys import load_keys

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    if silence is None:
        silence = 12 * latency + (300 if instruments.is_dir() else 0)
    elif silence <= latency:
        fail("--silence must be longer than --latency, for which every round waits")
    with failing_on(ValueError):
        keys = load_keys(key, peer)
        feed = _open_feed(instruments, hardware, latency, format, pulses, pulse_coding)
        agent = Agent(feed, listen, keys, silence=silence, hardware=hardware)

    with closing(agent), stop_on_signal() as stop:
        log.info("Listening on %s, as %s", agent.address, "hardware" if hardware else "a simulator")
        agent.serve(stop)


def _open_feed(
    path: Path,
    hardware: bool,
    latency: float,
    format: Format | None,
    pulses: str | None,
    pulse_coding: PulseCoding | None,
) -> "Feed":
    from bellbeacon_hw.files.recording import is_setup
    from bellbeacon_hw.link.folder import FolderFeed
    from bellbeacon_hw.tags.live import TagFeed
    from bellbeacon_hw.tags.setup import load_setup

    if path.is_dir():
        if (path / "setup.toml").exists():
            fail(f"{path} has a setup file; for time tags, give {path / 'setup.toml'}")
        return FolderFeed(path, latency, format=format, pulses=pulses, pulse_coding=pulse_coding)
    if not is_setup(path):
        fail(
            f"{path} is not a .toml setup file or a folder; "
            "to use a finished recording, run `bellbeacon serve --source replay:PATH`"
        )
    if format or pulses or pulse_coding:
        fail("--format and --pulses are for a folder; a setup file gives its own formats")
    setup = load_setup(path)
    if hardware and not setup.framed:
        fail(
            "--hardware needs a frame_channel at both stations, since nothing else shows "
            "that their trials are paired correctly"
        )
    for name, margin in setup.margins_ns.items():
        log.info("%s's spacelike margin is %.1f ns", name, margin)
    return TagFeed(setup, latency)
