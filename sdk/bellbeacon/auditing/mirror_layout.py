"""Where a mirror keeps each thing. No folder holds more than a few thousand files."""

from bellbeacon.auditing.attachments import Attachment
from bellbeacon.format.log.tiles import Tile
from bellbeacon.format.pulse import Pulse

MANIFEST = "mirror.json"
FORMAT = 1
PAGE_PULSES = 100
MAX_PULSE_BYTES = 480 * 2**10
"""Above the largest pulse that the format allows, in RFC 8785 form."""
MAX_PAGE_BYTES = PAGE_PULSES * MAX_PULSE_BYTES
CHECKPOINT = "log/checkpoint"
LOG_KEYS = "log/vkeys"
COSIGNED_CHECKPOINT = "proofs/checkpoint"
"""The newest that met the source's quorum, which is behind the other while witnesses lag."""


def manifest(head: Pulse) -> bytes:
    return b'{"format":%d,"head":%s}\n' % (FORMAT, head.to_json())


def page_path(index: int) -> str:
    """The file that has this pulse as its line `index % PAGE_PULSES`, counting from 0."""
    return f"pulses/{index // 100_000}/{index - index % PAGE_PULSES}.jsonl"


def attachment_path(attachment: Attachment) -> str:
    if attachment.kind == "list":
        return f"lists/{attachment.hash[:2]}/{attachment.hash}.json"
    return f"rounds/{attachment.round // 1000}/{attachment.round}.{attachment.kind}"


def tile_path(tile: Tile) -> str:
    return f"log/{tile.path}"


def proof_path(index: int) -> str:
    """Only mirrors of releases 2 and 3 have these, for the plans and results of anchored rounds."""
    return f"proofs/{index // 3000}/{index}.tlog-proof"
