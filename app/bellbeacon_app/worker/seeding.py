"""Where a round's seed comes from: a secret pad and, if configured, drand."""

import hashlib
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from bellbeacon.errors import VerificationError
from bellbeacon.fetch.drand_relays import DEFAULT_RELAYS
from bellbeacon.format.bodies import AnchorNetwork, DrandChain, Seed, Visibility
from bellbeacon.format.chain.seed import pad_length
from bellbeacon.format.drand import NETWORKS, anchor_network, drand_chain
from bellbeacon.format.strict_json import load_json
from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_engine.planning import RoundPlan

_STRETCHED_FROM_BYTES = 64
"""With trace distance a pad has megabytes, so only this much comes from the device, expanded."""
_READ_BYTES = 4096


def configured_relays(settings: Settings) -> list[str]:
    if settings.drand_relays is None:
        return list(DEFAULT_RELAYS)
    return [relay.strip() for relay in settings.drand_relays.split(",") if relay.strip()]


def configured_drand(settings: Settings) -> tuple[DrandChain | None, AnchorNetwork | None]:
    if settings.drand is None:
        return None, None
    try:
        known = settings.drand in NETWORKS
        info = settings.drand if known else load_json(Path(settings.drand).read_bytes())
        return drand_chain(info, settings.drand_delay), anchor_network(info, settings.anchor_delay)
    except (OSError, ValueError, VerificationError) as error:
        raise SetupError(
            f"drand must be {' or '.join(NETWORKS)}, or a file with a relay's /info answer: {error}"
        ) from None


@dataclass(frozen=True)
class Pad:
    secret: bytes = field(repr=False)
    commitment: Seed


class Seeder:
    def __init__(self, settings: Settings, on_progress: Callable[[], None] = lambda: None) -> None:
        """`on_progress` is called after each read, so that a slow device does not look stuck."""
        self._device = settings.pad_device
        self._on_progress = on_progress
        self.drand, self.anchor_network = configured_drand(settings)
        # A regular file would give every round the same pad, and public rounds publish theirs.
        if self._device and not (self._device.is_char_device() or self._device.is_fifo()):
            raise SetupError(f"pad-device must be a device or a pipe, which {self._device} is not")

    def draw(self, plan: RoundPlan, visibility: Visibility) -> Pad:
        secret = self._random_bytes(pad_length(plan.seed_bits), stretch=plan.distance == "trace")
        commitment = Seed(
            bits=plan.seed_bits,
            pad_hash=hashlib.sha256(secret).hexdigest(),
            drand=self.drand if visibility == "public" else None,
        )
        return Pad(secret, commitment)

    def _random_bytes(self, length: int, stretch: bool) -> bytes:
        system = secrets.token_bytes(length)
        if self._device is None:
            return system
        wanted = _STRETCHED_FROM_BYTES if stretch else length
        data = bytearray()
        with self._device.open("rb", buffering=0) as device:
            while more := device.read(min(_READ_BYTES, wanted - len(data))):
                data += more
                self._on_progress()
        if len(data) < wanted:
            raise OSError(f"the pad device gave {len(data)} of {wanted} bytes")
        own = hashlib.shake_256(data).digest(length) if stretch else data
        # The XOR is at least as random as either input, which protects against a stuck device.
        return (int.from_bytes(own) ^ int.from_bytes(system)).to_bytes(length)
