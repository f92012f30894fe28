"""Proof files (c2sp.org/tlog-proof): a pulse's inclusion proof with a cosigned checkpoint."""

from dataclasses import dataclass, field

from bellbeacon.errors import VerificationError
from bellbeacon.format.log import merkle, notes
from bellbeacon.format.log.checkpoints import Checkpoint, parse_checkpoint
from bellbeacon.format.log.policy import Policy, Witnessed, check_checkpoint
from bellbeacon.format.pulse import SignedPulse

MAX_PROOF_BYTES = notes.MAX_NOTE_BYTES
_HEADER = "c2sp.org/tlog-proof@v1"
_LONGEST_PATH = 63


@dataclass(frozen=True)
class Proof:
    index: int
    path: tuple[bytes, ...] = field(repr=False)
    checkpoint: Checkpoint

    def to_bytes(self) -> bytes:
        lines = [_HEADER, f"index {self.index}", *map(notes.to_base64, self.path)]
        return "\n".join(lines).encode() + b"\n\n" + self.checkpoint.to_bytes()

    def check_entry(self, index: int, pulse_hash: str) -> None:
        """Check that the checkpoint covers this pulse, but not who signed the checkpoint."""
        if self.index != index:
            raise VerificationError(f"the proof is for pulse {self.index}, not for pulse {index}")
        leaf = merkle.leaf_hash(bytes.fromhex(pulse_hash))
        merkle.check_inclusion(leaf, index, self.checkpoint.size, self.path, self.checkpoint.root)


def parse_proof(data: bytes) -> Proof:
    head, gap, checkpoint = notes.decoded(data, "the proof").partition("\n\n")
    header, *lines = head.split("\n", _LONGEST_PATH + 3)
    if header != _HEADER or not gap:
        raise VerificationError(f"a proof must start with {_HEADER} and end with a checkpoint")
    if lines and lines[0].startswith("extra "):
        notes.from_base64(lines.pop(0).removeprefix("extra "), "the proof's extra line")
    if not lines or not lines[0].startswith("index "):
        raise VerificationError("the proof has no index line")
    index = notes.from_decimal(lines.pop(0).removeprefix("index "), "the proof's index")
    if len(lines) > _LONGEST_PATH:
        raise VerificationError(f"the proof has more than {_LONGEST_PATH} hashes")
    path = tuple(notes.from_base64(line, "a hash of the proof") for line in lines)
    return Proof(index, path, parse_checkpoint(checkpoint.encode()))


def check_proof(proof: bytes, pulse: SignedPulse, policy: Policy) -> Witnessed:
    """Check that the policy's log has this pulse at its index, and that a quorum has seen that."""
    parsed = parse_proof(proof)
    witnessed = check_checkpoint(parsed.checkpoint, policy)
    parsed.check_entry(pulse.index, pulse.hash)
    return witnessed
