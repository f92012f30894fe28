// A round's thresholds and sizes, computed exactly. A number stands for its exact binary value.
// docs/spec/formats.md states every formula.

import { bitLength } from "./bytes.js";

export const MAX_FIELD_BITS = 1024;
const WEIGHT_SCALE = 2n ** 40n;
const [E_TOP, E_BOTTOM] = [2718281828459045235360287n, 10n ** 24n];
const ROUNDING = 2 ** -44;
/** No setting pair is rarer than 2⁻¹⁰⁸, so one factor of 2¹²⁸ makes the mean exceed 1. */
const SURE_GAIN = 128;

/** The exact fraction, reduced. @param {number} real finite @returns {[top: bigint, bottom: bigint]} */
function ratio(real) {
  let [top, bottom] = [real, 1n];
  while (!Number.isInteger(top)) [top, bottom] = [2 * top, 2n * bottom];
  return [BigInt(top), bottom];
}

/** @param {bigint} top @param {bigint} bottom positive */
export const ceilDivide = (top, bottom) => top / bottom + (top % bottom > 0n ? 1n : 0n);

/** @param {bigint} top @param {bigint} bottom */
const ceilLog2 = (top, bottom) => bitLength(ceilDivide(top, bottom) - 1n);

/** @param {number} first @param {number} second @param {number} limit */
export function sumExceeds(first, second, limit) {
  const [[a, b], [c, d], [e, f]] = [first, second, limit].map(ratio);
  return (a * d + c * b) * f > e * b * d;
}

/** The least integer σ ≥ k + 4 log₂ k + 6 + 4 log₂(2/ε_x²).
 * @param {number} bits @param {number} extractorError */
export function leastEntropyThreshold(bits, extractorError) {
  const [top, bottom] = ratio(extractorError);
  return bits + 6 + ceilLog2((2n * BigInt(bits) * bottom ** 2n) ** 4n, top ** 8n);
}

/** l = ⌈log₂(32nk²/ε_x⁴)⌉.
 * @param {number} maxTrials @param {number} bits @param {number} extractorError */
export function fieldBits(maxTrials, bits, extractorError) {
  const [top, bottom] = ratio(extractorError);
  return ceilLog2(32n * BigInt(maxTrials) * BigInt(bits) ** 2n * bottom ** 4n, top ** 4n);
}

/** @param {number} odd */
function isPrime(odd) {
  for (let divisor = 3; divisor * divisor <= odd; divisor += 2) {
    if (odd % divisor === 0) return false;
  }
  return true;
}

/** The extractor's seed length. @param {number} field l @param {number} bits k */
export function seedBits(field, bits) {
  let prime = 2 * field + 1;
  while (!isPrime(prime)) prime += 2;
  // k − ℯ shrinks by 1 − 1/ℯ for each block, until it is within t − ℯ.
  let [excess, room] = [bits, prime].map((each) => BigInt(each) * E_BOTTOM - E_TOP);
  let blocks = 1;
  for (; excess > room; blocks++) [excess, room] = [excess * (E_TOP - E_BOTTOM), room * E_TOP];
  const words = Math.ceil(((blocks - 1) * prime ** 2 + 2 * field * prime) / 64);
  return Math.max(blocks * prime ** 2, 64 * words);
}

/**
 * A bound on 2^places · log₂ odd, computed bit by bit: squaring a number doubles its logarithm.
 * A lower bound always rounds down, and an upper bound up.
 * @param {bigint} odd @param {bigint} places at least 53 @param {0n | 1n} up 1n for an upper bound
 */
function log2Bound(odd, places, up) {
  let log = BigInt(bitLength(odd) - 1);
  let scaled = (odd << places) >> log;
  for (let place = 0n; place < places; place++) {
    scaled = ((scaled * scaled) >> places) + up;
    log *= 2n;
    if (scaled >= 2n << places) [scaled, log] = [(scaled + up) >> 1n, log + 1n];
  }
  // What is left of `scaled` is from 1 to 4, and adds its own logarithm.
  return log + 2n * up;
}

/**
 * The least integer ≥ 2⁴⁰ (constant + factor · log₂(1/error)) / bottom.
 * @param {bigint} constant @param {bigint} factor @param {bigint} bottom @param {number} error
 */
function leastEvidence(constant, factor, bottom, error) {
  const [odd, power] = ratio(error);
  const slope = WEIGHT_SCALE * factor;
  const exact = WEIGHT_SCALE * constant + slope * BigInt(bitLength(power) - 1);
  if (odd === 1n) return ceilDivide(exact, bottom);
  // log₂ of an odd number above 1 is irrational, so enough places always settle the ceiling.
  for (let places = 53n; ; places *= 2n) {
    const [low, high] = [log2Bound(odd, places, 1n), log2Bound(odd, places, 0n)].map((log) =>
      ceilDivide((exact << places) - slope * log, bottom << places),
    );
    if (low === high) return low;
  }
}

/** For purified distance: the least integer ≥ 2⁴⁰ (βσ + log₂(2/ε_σ²)).
 * @param {number} beta @param {number} entropy @param {number} smoothingError */
export function evidenceThreshold(beta, entropy, smoothingError) {
  const [top, bottom] = ratio(beta);
  return leastEvidence(top * BigInt(entropy) + bottom, 2n * bottom, bottom, smoothingError);
}

/** For trace distance: the least integer ≥ 2⁴⁰ (β · entropy + (1 + β) log₂(1/ε)).
 * @param {number} beta @param {number} entropy @param {number} error */
export function traceEvidenceThreshold(beta, entropy, error) {
  const [top, bottom] = ratio(beta);
  return leastEvidence(top * BigInt(entropy), bottom + top, bottom, error);
}

/** @param {number[]} numbers */
export const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);

/**
 * Whether a deterministic strategy has a mean factor above 1 at some allowed setting bias. The test
 * allows for rounding error, so a valid estimation factor is never refused.
 * @param {number[]} weights @param {number} settingBias
 */
export function classicalStrategyGains(weights, settingBias) {
  const gains = weights.map((weight) =>
    Math.expm1(Math.min(weight / 2 ** 40, SURE_GAIN) * Math.LN2),
  );
  const odds = [0.5 - settingBias, 0.5 + settingBias];
  // The six bits of a choice are a for each x, b for each y, and which x and y are the rarer.
  for (let choice = 0; choice < 64; choice++) {
    const [a0, a1, b0, b1, rareX, rareY] = [0, 1, 2, 3, 4, 5].map((bit) => (choice >> bit) & 1);
    const terms = [0, 1].flatMap((x) =>
      [0, 1].map((y) => {
        const cell = 8 * x + 4 * y + 2 * (x ? a1 : a0) + (y ? b1 : b0);
        return odds[x ^ rareX] * odds[y ^ rareY] * gains[cell];
      }),
    );
    if (sum(terms) > ROUNDING * sum(terms.map(Math.abs))) return true;
  }
  return false;
}
