// Asking for bits.

import { label as LABEL, MAX_BITS } from "../core/bodies.js";
import { randomHex } from "../core/bytes.js";
import { requestIdFor } from "../core/ids.js";
import { formatTime } from "../core/pulses.js";
import { NotCertifiedError, NotFairError, RefusedError } from "../errors.js";
import { allow, errorBound, moment, noOtherOptions, wholeNumber } from "./arguments.js";
import { statusIn } from "./session.js";

/**
 * @import { Ticket } from "../core/verdict.js"
 */

const RESERVE_WAIT = 0.5;

/**
 * @typedef {object} TermOptions
 * @property {string | number} [error] the error bound; 2^-64 unless given
 * @property {"purified" | "trace"} [distance]
 * @property {string} [label] public, unless the request is private
 * @property {boolean} [anchor] mask the bits with a later drand round, so that they can be fair.
 *   By default a draw is anchored if the beacon offers anchors, and so is all under `requireFair`
 * @property {import("./arguments.js").When} [at] the same, with a drand round from that time on
 */

/**
 * Checks the caller's options and fills in the defaults.
 * @param {import("./session.js").Session} session @param {number} bits
 * @param {TermOptions & {private?: boolean}} options @param {Ticket["draw"]} draw
 * @param {AbortSignal} [signal] @returns {Promise<Ticket>}
 */
export async function ticketFor(session, bits, options, draw, signal) {
  const { error = "2^-64", distance = "purified", label, anchor, at, ...more } = options;
  const { private: wantsPrivate, ...rest } = more;
  noOtherOptions(rest);
  allow(["purified", "trace"].includes(distance), "the distance must be purified or trace");
  allow(!LABEL(label ?? ""), "the label must be text of at most 200 characters");
  const time = moment(at, "`at`");
  const terms = {
    bits: wholeNumber(bits, 1, MAX_BITS, "the number of bits"),
    error: errorBound(error),
    label: label || null,
    draw,
    distance,
    at: time === null ? null : formatTime(time),
  };
  const { fair } = session.requirements;
  const anchored = time !== null || (anchor ?? (fair && !wantsPrivate));
  const mustBePublic = Boolean(anchored || draw);
  allow(!(wantsPrivate && mustBePublic), "a draw or an anchored request must be public");
  const hasKey = Boolean(session.authorization.Authorization);
  allow(!wantsPrivate || hasKey, "a private request needs an API key");
  if (fair && !anchored) throw new NotFairError("only an anchored, public request can be fair");
  const byDefault = !anchored && draw && anchor == null && (await session.offersAnchors(signal));
  return {
    ...terms,
    private: Boolean(wantsPrivate ?? (hasKey && !mustBePublic)),
    anchor: Boolean(anchored || byDefault),
  };
}

/** @param {Ticket} ticket */
const bodyFor = ({ bits, error, label, private: isPrivate, distance, anchor, at, fresh }) => ({
  bits,
  error: `${error}`,
  visibility: isPrivate ? "private" : "public",
  ...(label && { label }),
  distance,
  anchor,
  ...(at && { at }),
  ...(fresh === false && { fresh }),
});

/**
 * Everything up to the sending, so that the caller knows the id before the beacon does.
 * @param {import("./session.js").Session} session @param {Ticket} ticket
 * @param {object | undefined} draw as it is asked for @param {AbortSignal} [signal]
 */
export async function prepare(session, ticket, draw, signal) {
  const { requirements, authorization } = session;
  const keyIndex = (await session.keys({ signal })).lastIndex;
  const wait = ticket.fresh === false ? RESERVE_WAIT : undefined;
  const nonce = randomHex(32);
  const json = { ...bodyFor(ticket), draw, nonce, require_certified: requirements.certified };
  // Every retry carries the same key, so a lost response cannot start a second round.
  // For the reserve the nonce alone does that, which spares the beacon a query.
  const headers = { ...authorization, ...(!wait && { "Idempotency-Key": randomHex(16) }) };
  const send = () =>
    session
      .send("/v1/requests", { json, headers, wait, signal })
      .then(statusIn)
      .catch((error) => {
        const uncertified = error instanceof RefusedError && error.code === "not_certified";
        throw uncertified ? new NotCertifiedError(error.message) : error;
      });
  return { id: await requestIdFor(nonce), keyIndex, send };
}
