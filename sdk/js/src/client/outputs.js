// What the client returns.

import { networkName, roundTime } from "../core/drand.js";
import { isCertified } from "../core/plans.js";
import { formatTime } from "../core/pulses.js";
import { resultOf } from "../core/rounds.js";
import { CLOCK_TOLERANCE, UNANCHORED } from "../core/verdict.js";
import { demand } from "../errors.js";
import { withDeriveKey } from "./derived_keys.js";

/**
 * One round of a drand network. An unknown network has no name.
 * @typedef {{network: string | null, chainHash: string, round: number, due: Date,
 *   signature: string}} DrandUse
 */

/**
 * Verified bits: a whole round's, or one request's.
 * @typedef {object} Output
 * @property {Uint8Array} randomness `bits` bits, most significant first and zero-filled to a byte
 * @property {number} bits
 * @property {boolean} certified whether they come from a hardware Bell test
 * @property {string} notice a sentence on that, to show beside them
 * @property {boolean} fair whether this checker knows that the operator could not steer them
 * @property {string} fairReason
 * @property {string | null} link of an anchored request, with its pin: the thing to announce
 * @property {import("../core/bodies.js").SourceKind} sourceKind
 * @property {string} sourceId
 * @property {number} error
 * @property {"purified" | "trace"} distance
 * @property {number} settingBias
 * @property {boolean} private
 * @property {boolean} fresh false if they came from the beacon's reserve, made before the request
 * @property {(length?: number) => Promise<Uint8Array>} deriveKey a new key of 32 bytes, or `length`,
 *   from private bits and 32 new local bytes. It is computationally secure, and not certified
 * @property {string} chain
 * @property {number} round
 * @property {Date} plannedAt
 * @property {Date} finishedAt
 * @property {string} planHash
 * @property {string} resultHash
 * @property {string | null} requestId
 * @property {string | null} label
 * @property {DrandUse | null} drand what masked the extractor's seed
 * @property {DrandUse | null} anchor what masked the bits themselves
 * @property {string[]} warnings
 */

/**
 * @typedef {object} Drawn
 * @property {import("../core/bodies.js").Draw} draw as the signed plan names it
 * @property {(number | string)[]} outcome in order, reserves last. Empty if the list was withdrawn
 * @property {import("../core/draws.js").Place[]} places
 * @property {string[] | null} entries
 * @property {number[] | null} weights
 * @property {boolean} withdrawn
 * @property {boolean} confirmed false for a saved draw that was checked without a pinned link or a
 *   chain id: anyone could have made it
 * @property {string} saved the text of a file that `checkDraw` and `bellbeacon draw --check` accept
 */

/** @typedef {Output & Drawn} DrawOutput */

export const NOTICES = {
  hardware: "Certified: the signed plan says that these bits come from a hardware Bell test.",
  simulator: "NOT certified: these bits come from a simulator, not from a Bell test.",
  replay: "NOT certified: these bits come from replayed trials, which were known beforehand.",
};
const UNKNOWN_SEED =
  "The round's seed is masked by a drand network that is not a known public one. The operator " +
  "may control it, and may then have known the output before committing.";

/**
 * @param {import("../core/bodies.js").Network} network @param {number} round
 * @param {string} signature @returns {DrandUse}
 */
export const drandUse = (network, round, signature) => ({
  network: networkName(network),
  chainHash: network.chain_hash,
  round,
  due: new Date(roundTime(network, round)),
  signature,
});

/**
 * @param {import("../core/rounds.js").Round} round @param {Uint8Array} randomness
 * @param {import("../core/bodies.js").Slice} [request] @returns {Output}
 */
export function outputOf(round, randomness, request) {
  const [plan, { end }] = [round.plan.body, round];
  demand(end, `round ${plan.round} has not ended`);
  const [number, signature] = [round.commit?.body.drand_round, resultOf(round)?.drand_signature];
  const seed = plan.seed.drand;
  const drand = seed && number && signature ? drandUse(seed, number, signature) : null;
  return withDeriveKey({
    randomness,
    bits: (request ?? plan).bits,
    certified: isCertified(plan),
    notice: NOTICES[plan.source.kind],
    fair: false,
    fairReason: UNANCHORED,
    link: null,
    sourceKind: plan.source.kind,
    sourceId: plan.source.id,
    error: Number(plan.error),
    distance: plan.distance ?? "purified",
    settingBias: Number(plan.setting_bias),
    private: plan.visibility === "private",
    fresh: true,
    chain: round.plan.chain,
    round: plan.round,
    plannedAt: new Date(round.plan.time),
    finishedAt: new Date(end.time),
    planHash: round.plan.hash,
    resultHash: end.hash,
    requestId: request?.id ?? null,
    label: request?.label ?? null,
    drand,
    anchor: null,
    warnings: drand && !drand.network ? [UNKNOWN_SEED] : [],
  });
}

/**
 * Only a warning, because the fault may as well be in the caller's clock.
 * @param {Output} output @param {Date} time @param {number} moment @param {string} what
 */
export function warnIfBefore(output, time, moment, what) {
  if (time.getTime() >= moment - CLOCK_TOLERANCE) return;
  output.warnings.push(
    `Round ${output.round} is dated ${time.toISOString()}, which is before ${what}, at ` +
      `${formatTime(moment)}. Its bits may be old and known, unless a clock is wrong.`,
  );
}
