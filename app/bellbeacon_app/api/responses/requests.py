"""Builds the API's response for a request. It reveals nothing of an unpublished round."""

from sqlalchemy import Connection

from bellbeacon.format.bits import slice_bits
from bellbeacon.format.bodies import Anchor, Plan, RequestSlice, Result, SourceInfo
from bellbeacon.format.drand import network_name
from bellbeacon.format.draws.anchors import anchor_round, anchored_value
from bellbeacon.format.provenance import notice
from bellbeacon.format.pulse import Pulse, format_time
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon.format.requests.receipt import open_receipt
from bellbeacon.format.requests.sealing import scheme_of
from bellbeacon_app.api.responses.waits import outlook_for
from bellbeacon_app.api.schemas.documents import AnchorResponse, RequestResponse
from bellbeacon_app.clock import as_text, now_ms
from bellbeacon_app.queueing.forecast import progress_of
from bellbeacon_app.store import api_keys, rounds
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.rounds import Round


def request_response(
    connection: Connection, request: Request, token: str | None, round_: Round | None = None
) -> RequestResponse:
    """Without a draw's outcome. The caller has checked that `token` may see this request."""
    document = RequestResponse.model_validate(
        {
            "id": request.id,
            "status": request.status,
            "bits": request.bits,
            "error": format_error(request.error),
            "distance": request.distance,
            "visibility": request.visibility,
            "fresh": request.fresh,
            "label": request.label,
            "created": as_text(request.created_ms),
            "round": request.round,
            "offset": request.bit_offset,
            "reason": request.reason,
            "draw": request.draw,
        }
    )
    if request.anchored:
        document.anchor = AnchorResponse(
            at=None if request.at_ms is None else as_text(request.at_ms)
        )
    if round_ is None and request.round:
        round_ = rounds.get(connection, request.round)
    if request.status == "queued":
        _add_wait(connection, document, request, None)
    if round_ is None:
        return document
    document.source = SourceInfo(id=round_.source_id, kind=round_.source_kind)
    document.certified = round_.certified
    document.notice = notice(round_.source_kind, public=request.visibility == "public")
    if not request.fresh:
        _add_private_bits(document, request, token)
        return document
    own = rounds.pulses_of(connection, round_)
    plan = own["plan"].body_as(Plan)
    document.distance = plan.distance
    piece = next(piece for piece in plan.requests if piece.id == request.id)
    if piece.anchor and document.anchor:
        _add_anchor(document.anchor, piece.anchor, own.get("result"), request.anchor_signature)
    if request.awaits_anchor:
        document.status = "running"
        _add_wait(connection, document, request, round_)
    elif request.status == "running":
        document.progress = progress_of(round_)
        _add_wait(connection, document, request, round_)
    elif request.status == "done" and request.visibility == "private":
        _add_private_bits(document, request, token)
    elif request.status == "done":
        document.randomness = _public_bits(request, own, piece).hex()
    return document


def _add_anchor(
    document: AnchorResponse, anchor: Anchor, result: Pulse | None, signature: str | None
) -> None:
    document.chain_hash, document.network = anchor.drand.chain_hash, network_name(anchor.drand)
    if result:
        settling = anchor_round(anchor, result.time)
        document.round, document.due = settling.round, format_time(settling.due)
        document.signature = signature


def _add_wait(
    connection: Connection, document: RequestResponse, request: Request, round_: Round | None
) -> None:
    wait = outlook_for(connection, round_).wait_of(request, round_)
    document.queue_position = wait.position
    if document.anchor:
        document.anchor.result_seconds = wait.result_seconds
    document.reason, document.estimated_seconds = wait.reason, wait.seconds


def _add_private_bits(document: RequestResponse, request: Request, token: str | None) -> None:
    # The time limit holds even while no worker is running to do the erasing.
    if request.sealed is None or (request.erase_ms or 0) <= now_ms():
        document.erased = True
    elif request.client_opens:
        document.sealed = request.sealed.hex()
    elif token is not None:
        key = api_keys.opening_key(token, scheme_of(request.seal_to or ""))
        document.receipt = open_receipt(request.sealed, key)
        document.randomness = document.receipt.receipt.randomness


def _public_bits(request: Request, own: dict[str, Pulse], piece: RequestSlice) -> bytes:
    whole = bytes.fromhex(own["result"].body_as(Result).randomness)
    if piece.anchor:
        assert request.anchor_signature is not None
        return anchored_value(whole, own["plan"].hash, piece, request.anchor_signature)
    return slice_bits(whole, piece.offset, piece.bits)
