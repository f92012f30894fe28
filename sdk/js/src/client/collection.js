// Waiting for a request at a beacon, then taking its bits from the signed pulses or the receipt.

import { positive, requestId, someHex } from "../core/bodies.js";
import { having, oneOf, optional, orNull, validated } from "../core/json.js";
import { WITHDRAWN } from "../core/lists.js";
import { bitsFromReserve, bitsInReceipt, reserveError } from "../core/receipts.js";
import { resultOf } from "../core/rounds.js";
import { checkIdentity, checkNotAborted } from "../core/verdict.js";
import { demand, FailedError, RefusedError, TransportError } from "../errors.js";
import { RELAY_SECONDS } from "./anchor_wait.js";
import { withDeriveKey } from "./derived_keys.js";
import { outputOf } from "./outputs.js";
import { ResultCheck, stopped } from "./result_check.js";
import { documentIn, LONG_POLL, statusIn } from "./session.js";
import { SightingRecorder } from "./sighting_recorder.js";
import { sleep } from "./transport.js";

/**
 * The server's own account of a request. Its plain bits are ignored.
 * @typedef {{id: string, status: string, round?: number | null, reason?: unknown, erased?: unknown,
 *   receipt?: unknown, sealed?: unknown, estimated_seconds?: unknown, queue_position?: unknown,
 *   anchor?: {round?: unknown, signature?: string | null} | null}} StatusResponse
 * @typedef {{answer: StatusResponse, keys: import("../core/keys.js").KeyHistory,
 *   round: import("../core/rounds.js").Round}} Ending
 */

const LONGEST_OUTAGE = 600;
const POLL_INTERVAL = 0.5;
const PROGRESS_POLL = 2;
const MAX_LIST_DOCUMENT_BYTES = 9 * 2 ** 20;
const UNFINISHED = ["queued", "running"];
const STATUS_RESPONSE = having({
  id: requestId,
  status: oneOf(...UNFINISHED, "done", "failed", "cancelled"),
  round: optional(orNull(positive)),
  anchor: optional(orNull(having({ signature: optional(orNull(someHex)) }))),
});

export class Collection {
  /** @type {ResultCheck | null} Once a public request's result is held. */
  resultCheck = null;
  /** @type {StatusResponse | null} The response to the request itself, which may be the last. */
  accepted = null;

  /**
   * @param {import("./session.js").Session} session @param {string} id
   * @param {import("../core/verdict.js").Knowledge} known whose `seen` is kept up to date
   * @param {import("./result_check.js").WaitOptions} options
   * @param {import("./sighting_recorder.js").SightingStore | null} [store]
   */
  constructor(session, id, known, options, store) {
    this.recorder = new SightingRecorder(id, known, store);
    this.session = session;
    this.id = id;
    this.known = known;
    this.options = options;
    this.signal = options.signal;
    this.path = `/v1/requests/${id}`;
  }

  /** Any round that it names is remembered, so that the server cannot take it back.
   * @param {unknown} stated */
  read(stated) {
    /** @type {StatusResponse} */
    const answer = validated(STATUS_RESPONSE, stated, "the response about the request");
    demand(answer.id === this.id, `asked about request ${this.id}, but got ${answer.id}`);
    if (answer.round) this.recorder.noteRoundNumber(answer.round);
    return answer;
  }

  /** Passes the beacon's unsigned word on to the caller. @param {StatusResponse} answer */
  report({ status, reason, estimated_seconds: seconds, queue_position: position }) {
    this.options.onProgress?.({
      requestId: this.id,
      status,
      reason: typeof reason === "string" ? reason.slice(0, 500) : null,
      estimatedSeconds: typeof seconds === "number" && seconds >= 0 ? seconds : null,
      queuePosition: typeof position === "number" ? position : null,
      link: null,
      announceBy: null,
    });
  }

  async #finalStatus() {
    const { session, signal, accepted } = this;
    if (accepted?.status === "done" && this.known.ticket?.fresh === false) return accepted;
    for (;;) {
      const asked = Date.now();
      const reply = await session.send(this.path, {
        headers: session.authorization,
        query: { until: "result" },
        wait: this.options.onProgress ? PROGRESS_POLL : LONG_POLL,
        patience: LONGEST_OUTAGE,
        signal,
      });
      const answer = this.read(statusIn(reply));
      const { status, anchor } = answer;
      if (!UNFINISHED.includes(status) || anchor?.round) return answer;
      this.report(answer);
      await sleep(Math.min(POLL_INTERVAL, POLL_INTERVAL - (Date.now() - asked) / 1000), signal);
    }
  }

  /** Waits for the request to end, and fetches the round that the beacon names for it. */
  async #ending() {
    const { session, id, known, signal } = this;
    await this.recorder.recall();
    const keys = await session.keys({ signal });
    const answer = await this.#finalStatus();
    if (!known.seen) {
      const { status, reason } = answer;
      demand(["failed", "cancelled"].includes(status), `request ${id} is ${status}, with no round`);
      demand(!known.pin, "the link's pin names a signed result, which the beacon denies having");
      const cause = typeof reason === "string" ? `: ${JSON.stringify(reason.slice(0, 500))}` : "";
      const ended = status === "failed" ? "failed" : "was cancelled";
      throw new FailedError(`the beacon says, unsigned, that request ${id} ${ended}${cause}`);
    }
    // From here the pulses decide, so a server cannot pass off an unwelcome result as a failure.
    const number = known.seen.round;
    const round = session.knownRefill(number) ?? (await session.fetchRound(number, { signal }));
    return { answer, keys, round };
  }

  /**
   * Waits for the request's round to end, and holds the beacon to all that is known of it.
   * @param {Ending} [ending]
   */
  async hold(ending) {
    const { session, id, known } = this;
    const { answer, keys, round } = ending ?? (await this.#ending());
    const request = await checkIdentity(round, id, known);
    const relaysAsked = session.requirements.hasRelaysFor(request);
    this.recorder.noteRound(round, { relaysAsked });
    checkNotAborted(round);
    if (!round.end) throw new TransportError(`round ${round.plan.body.round} has not ended`);
    session.requirements.checkSource(round.plan.body);
    return { answer, keys, round, end: round.end, request };
  }

  /**
   * All the evidence for a public request but a signature that is not out yet.
   * @param {Awaited<ReturnType<Collection["hold"]>>} held
   */
  async startCheck({ answer, keys, round, request: { draw } }) {
    const { session, signal } = this;
    /** @type {import("../core/verdict.js").Evidence} */
    const evidence = { keys, round, requestId: this.id };
    const resultCheck = new ResultCheck(
      evidence,
      this.recorder,
      session.requirements,
      this.options,
    );
    await resultCheck.makeLink(session.url);
    this.resultCheck = resultCheck;
    // Before anything more is fetched: the operator can stall a fetch until it knows who has won.
    resultCheck.reportLink();
    resultCheck.patience = LONGEST_OUTAGE;
    // One try, so that a beacon that has gone does not keep the client from the relays.
    resultCheck.askBeacon = async () => {
      const reply = await session.send(this.path, { seconds: RELAY_SECONDS, patience: 0, signal });
      return this.read(reply.successful().json()).anchor?.signature;
    };
    await resultCheck.lookAhead(answer.anchor?.signature);
    if (draw && draw.kind !== "integers") {
      const limits = { maxBytes: MAX_LIST_DOCUMENT_BYTES, signal };
      const reply = await session.send(`/v1/lists/${draw.list_hash}`, limits);
      evidence.list = reply.status === 410 ? WITHDRAWN : documentIn(reply);
    }
    return resultCheck;
  }

  /** @param {Awaited<ReturnType<Collection["hold"]>>} held */
  async #privateOutput({ answer, keys, round, end, request }) {
    if (answer.erased) throw new RefusedError(`the bits of ${this.id} have been erased`, "erased");
    if (answer.sealed && !this.known.ticket) {
      throw new RangeError(
        `the bits of ${this.id} are sealed; only their ticket opens them, in Python`,
      );
    }
    const bits = await bitsInReceipt(answer.receipt, keys.keyFor(end.index), round.plan, request);
    return this.session.requirements.accepted(outputOf(round, bits, request));
  }

  /** @param {Ending} ending @param {import("../core/verdict.js").Ticket} ticket */
  async #reserveOutput({ answer, round }, ticket) {
    const { session, id, signal } = this;
    if (answer.erased) throw new RefusedError(`the bits of ${id} have been erased`, "erased");
    const bits = await session.checked(
      (keys) => bitsFromReserve(answer.receipt, keys, round, id, ticket),
      { signal },
    );
    session.rememberRefill(round);
    session.requirements.checkSource(round.plan.body);
    const own = { fresh: false, bits: ticket.bits, error: reserveError(round), requestId: id };
    return session.requirements.accepted(Object.assign(outputOf(round, bits), own));
  }

  /** @param {unknown} error */
  stopped(error) {
    const { session, id, known } = this;
    const given = known.pin ? `${session.url}/requests/${id}/${known.pin}` : null;
    return stopped(error, id, this.resultCheck, given);
  }

  async run() {
    try {
      const [ending, { ticket }] = [await this.#ending(), this.known];
      const inPlan = ending.round.plan.body.requests.some(({ id }) => id === this.id);
      if (ticket?.fresh === false && !inPlan) return await this.#reserveOutput(ending, ticket);
      const held = await this.hold(ending);
      if (!resultOf(held.round)) return await this.#privateOutput(held);
      return withDeriveKey(await (await this.startCheck(held)).output());
    } catch (error) {
      throw this.stopped(error);
    }
  }
}
