"""The models for requests, rounds, pulses and the beacon's status."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from bellbeacon.format.bodies import (
    Bits,
    Distance,
    Draw,
    Hex32,
    Label,
    SourceInfo,
    SourceKind,
    Visibility,
    omitted,
)
from bellbeacon.format.chain.rounds import RoundStatus
from bellbeacon.format.draws import algorithms
from bellbeacon.format.pulse import Envelope, format_time
from bellbeacon.format.requests.error_bound import MAX_ERROR, MIN_ERROR, parse_error
from bellbeacon.format.requests.receipt import SignedReceipt
from bellbeacon.format.requests.sealing import Scheme, seal
from bellbeacon.format.requests.terms import STANDARD_BITS, STANDARD_ERROR, RequestStatus
from bellbeacon.times import parse_time
from bellbeacon_app.api.schemas.draws import Asked, AskedDraw
from bellbeacon_app.api.schemas.log import LogHealth, LogInfo
from bellbeacon_app.store.sources import SourceState


def _one_line(label: str) -> str:
    if any(ord(char) < 0x20 or 0x7F <= ord(char) < 0xA0 for char in label):
        raise ValueError("must be one line, without control characters")
    return label


def _sealable(public_key: str) -> str:
    try:
        seal(b"", public_key)
    except ValueError:
        raise ValueError("is not a usable X25519 or X-Wing public key") from None
    return public_key


def _in_utc(text: str) -> str:
    return format_time(parse_time(text))


SealingPublicKey = Annotated[
    str, Field(pattern=r"^[0-9a-f]{64}([0-9a-f]{2368})?$"), AfterValidator(_sealable)
]
ErrorBound = Annotated[
    float,
    BeforeValidator(parse_error),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string", "examples": ["2^-64", "1e-20"]},
                {"type": "number", "minimum": MIN_ERROR, "maximum": MAX_ERROR},
            ]
        }
    ),
]
AskedVisibility = Literal["public", "private"]


def _public() -> AskedVisibility:
    """A factory, so that the OpenAPI schema states no default: that depends on the API key."""
    return "public"


class NewRequest(Asked):
    bits: Bits = STANDARD_BITS
    error: ErrorBound = STANDARD_ERROR
    """The bound ε, from 2^-128 to 0.1."""
    visibility: AskedVisibility = Field(default_factory=_public)
    """Anyone can read public bits, so never use them for keys. Private bits need an API key, and
    are the default with one, unless the request has a draw, an anchor or a time."""
    label: Annotated[Label, AfterValidator(_one_line)] | None = None
    """A public request's label goes into its plan pulse and stays public for ever."""
    require_certified: bool = False
    """Refuse the request unless a hardware source can serve it."""
    fresh: bool = omitted(True)
    """With false, private bits may come from the reserve: at once, but made before the request."""
    seal_to: SealingPublicKey | None = None
    """An X-Wing or X25519 public key that private bits are sealed to with HPKE."""
    nonce: Hex32 | None = None
    """32 fresh random bytes that fix the request's id, so that the plan shows it to be yours."""
    draw: AskedDraw | None = None
    distance: Distance = omitted("purified")
    """How the error is measured. Trace distance promises less, and takes about half the trials."""
    anchor: bool | None = omitted()
    """Mask the bits with a drand round that comes after them, so that no operator can steer.
    By default, a draw with no `nonce` is anchored wherever the beacon offers anchors."""
    at: Annotated[str, Field(examples=["2027-03-01 18:00 UTC"]), AfterValidator(_in_utc)] | None = (
        omitted()
    )
    """Anchor to the first drand round from this time on. It needs a zone; a year ahead at most."""

    @property
    def anchored(self) -> bool:
        return self.anchor or self.at is not None

    @property
    def is_anchored_by_default(self) -> bool:
        """A client that sends a nonce compares the plan with exactly the terms that it wrote."""
        return bool(self.draw) and self.anchor is None and self.nonce is None

    def with_api_key(self) -> Self:
        """Whoever has an API key may want a secret, so nothing is published unless asked for."""
        if "visibility" in self.model_fields_set or self.draw or self.anchored:
            return self
        return self.model_copy(update={"visibility": "private"})

    @model_validator(mode="before")
    @classmethod
    def _private_if_implied(cls, body: Any) -> Any:
        if isinstance(body, dict) and (body.get("seal_to") or body.get("fresh") is False):
            return {"visibility": "private"} | body
        return body

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.anchored and self.visibility != "public":
            raise ValueError("an anchored request must be public")
        if self.seal_to and self.visibility != "private":
            raise ValueError("seal_to is only for private requests")
        if not self.fresh and self.visibility != "private":
            raise ValueError("fresh can be false only for private requests")
        if self.draw and self.visibility != "public":
            raise ValueError("a draw must be public")
        if self.draw and self.bits < algorithms.MIN_DRAW_BITS:
            raise ValueError(f"a draw needs at least {algorithms.MIN_DRAW_BITS} bits")
        return self


class _Response(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class AnchorResponse(_Response):
    """A request is fair only for a checker who knows that its result came before `due`."""

    at: str | None
    chain_hash: str | None = None
    """The drand network's chain hash. It is null until the plan is published."""
    network: str | None = None
    """The drand network's name, if it is a known public one."""
    round: int | None = None
    """The drand round that masks the bits. It is null until the result is published."""
    due: str | None = None
    result_seconds: float | None = omitted()
    """The estimated time until the round's result, while that is still to come."""
    signature: str | None = None


class RequestResponse(_Response):
    id: str
    status: RequestStatus
    """An anchored request stays `running` after its round, until its drand round has come."""
    randomness: str | None = None
    """Hex, most significant bit first, zero-filled to a whole byte."""
    certified: bool = False
    """True only if the round's source is hardware."""
    notice: str | None = None
    """What kind of source made the bits, in plain words."""
    bits: int
    error: str
    distance: Distance
    """The requested distance until there is a round, and then that of the round."""
    anchor: AnchorResponse | None = None
    visibility: Visibility
    fresh: bool
    """False if the bits come from the reserve. It becomes true if a round of its own serves it."""
    label: str | None
    created: str
    round: int | None
    offset: int | None
    """The position of this request's first bit among the round's bits."""
    source: SourceInfo | None = None
    progress: float | None = None
    """The evidence as a share of its threshold, while a public round runs."""
    queue_position: int | None = None
    estimated_seconds: float | None = None
    """Until the request is done, counting the rounds ahead of it and the wait for drand."""
    reason: str | None
    """Why the request failed, or why it is waiting."""
    draw: Draw | None
    outcome: list[int] | list[str] | None = None
    """The integers or entries drawn, reserves last. A private or withdrawn list has only `rows`."""
    rows: list[int] | None = None
    """Each drawn entry's position in the list, from 1."""
    list_withdrawn: bool = False
    """The draw is done, but the operator has deleted its list. Without weights, `rows` remain."""
    receipt: SignedReceipt | None = None
    sealed: str | None = None
    """The receipt, which holds the bits, sealed to `seal_to`; hex."""
    erased: bool = False


class Estimate(_Response):
    bits: int
    error: str
    distance: Distance
    expected_trials: int
    expected_seconds: float | None
    """The time that the trials take; queueing and extraction are not included."""
    source: SourceInfo
    certified: bool


class RoundResponse(_Response):
    round: int
    status: RoundStatus
    randomness: str | None
    """Null until the result is published, and always for a private round."""
    certified: bool
    """True only if the round's source is hardware."""
    notice: str
    bits: int
    error: str
    distance: Distance
    visibility: Visibility
    source: SourceInfo
    pulses: dict[Literal["plan", "commit", "result", "abort"], Envelope]


class RoundPage(_Response):
    rounds: list[RoundResponse]
    next: int | None
    """The `start` of the next page."""


class PulsePage(_Response):
    pulses: list[Envelope]


class Head(_Response):
    index: int
    hash: str
    time: str


class PublishedKey(_Response):
    index: int
    """The genesis or rotate pulse that names the key. The key signs the pulses after it."""
    public_key: str


class SourceResponse(_Response):
    id: str
    kind: SourceKind | None
    certified: bool
    healthy: bool
    state: SourceState
    reason: str | None
    chsh: float | None
    chsh_error: float | None
    trial_rate: float | None
    calibrated: str | None
    """When the newest trial of the calibration window was seen."""
    max_trials: int | None


class Limits(_Response):
    max_bits: int
    min_error: str
    max_error: str
    anonymous_bits: int
    anonymous_requests_per_minute: int
    unfinished_requests_per_client: int
    queue_length: int
    body_bytes: int
    list_body_bytes: int
    list_bytes: int
    list_entries: int
    wait_seconds: int
    open_streams: int
    open_streams_per_client: int
    header_bytes: int
    private_lifetime_seconds: float
    record_storage_bytes: int | None


class ReserveInfo(_Response):
    stock_bits: int
    capacity_bits: int
    max_bits: int
    """The largest request that the reserve serves. A larger one gets a round of its own."""
    bits_per_minute: int | None
    """The most that refills can sustain beside the schedule. Other requests lower it."""


class Info(_Response):
    chain: str
    """The genesis pulse's hash: the one value to pin."""
    name: str
    version: str
    head: Head
    keys: list[PublishedKey]
    sources: list[SourceResponse]
    limits: Limits
    log: LogInfo | None = None
    """The transparency log, once a worker has made it."""
    format: int = 2
    """The newest version of plan that this beacon signs."""
    anchors: bool
    """Whether anchored requests can be served."""
    reserve: ReserveInfo | None = None
    """Private bits that were made ahead of time, over all sources; null if there is no reserve."""
    sealing: list[Scheme]
    """The key types that `seal_to` accepts, the preferred one first."""


class ObstacleResponse(_Response):
    code: str
    detail: str
    source: str | None


class Health(_Response):
    status: Literal["ok", "calibrating", "degraded"]
    sources: list[SourceResponse]
    log: LogHealth | None = None
    obstacles: list[ObstacleResponse] = []
    """Problems that delay some requests or sources, though the beacon as a whole can serve."""
