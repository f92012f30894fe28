// How an anchored request gets its value: its slice, masked by a drand round that comes later.

import { fromHex, join, sliceBits, utf8 } from "./bytes.js";
import { loadBls, roundAfter, roundTime } from "./drand.js";
import { parseTime } from "./pulses.js";

/**
 * @import { Network, Slice } from "./bodies.js"
 * @import { Round } from "./rounds.js"
 */

/**
 * The drand round whose signature masks an anchored request. `due` is in Unix milliseconds.
 * @typedef {{network: Network, round: number, due: number}} AnchorRound
 */

/** Null unless the request is anchored and has its result.
 * @param {Round} round @param {Slice} request @returns {AnchorRound | null} */
export function anchorOf({ end }, { anchor }) {
  if (!anchor || end?.kind !== "result") return null;
  const round = roundAfter(anchor.drand, end.time, anchor.at ? parseTime(anchor.at) : undefined);
  return { network: anchor.drand, round, due: roundTime(anchor.drand, round) };
}

/** Whether the anchor's round is later than the first round that is due at or after `time`.
 * @param {AnchorRound} anchor @param {number} time */
export const isLaterThan = ({ network, round }, time) =>
  round > roundAfter({ ...network, delay: 0 }, time);

/**
 * The caller has checked the signature against its anchor round.
 * @param {import("./bytes.js").Bytes} own the request's slice of the result
 * @param {string} planHash @param {Slice} request @param {string} signature
 */
export async function anchoredValue(own, planHash, request, signature) {
  const { shake } = await loadBls();
  const message = join(utf8("bellbeacon/anchor/v1"), fromHex(planHash + request.id + signature));
  const mask = sliceBits(shake(message, own.length), 0, request.bits);
  return own.map((byte, at) => byte ^ mask[at]);
}
