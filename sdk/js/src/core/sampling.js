// Exactly uniform choices from a request's bits, for the draw algorithms.

import { sum } from "./arithmetic.js";
import { bigEndian, bitLength, join, sha256, utf8 } from "./bytes.js";

const BLOCKS_AT_ONCE = 64;

/** SHA-256 in counter mode, keyed by the request's bits. */
export class Stream {
  #key;
  #blocks = 0;
  #unread = new Uint8Array();

  /** @param {Uint8Array} randomness */
  constructor(randomness) {
    this.#key = sha256(utf8("bellbeacon/draw/v1\n"), randomness);
  }

  async #refill() {
    const key = await this.#key;
    const digests = Array.from({ length: BLOCKS_AT_ONCE }, () =>
      sha256(key, bigEndian(this.#blocks++, 8)),
    );
    this.#unread = join(this.#unread, ...(await Promise.all(digests)));
  }

  /** Returns a uniform integer from 0 to bound − 1, by rejection sampling.
   * @param {bigint} bound */
  async below(bound) {
    const bits = bitLength(bound - 1n);
    const length = Math.ceil(bits / 8);
    for (;;) {
      if (this.#unread.length < length) await this.#refill();
      const taken = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      const whole = taken.reduce((value, byte) => (value << 8n) | BigInt(byte), 0n);
      const candidate = BigInt.asUintN(bits, whole);
      if (candidate < bound) return candidate;
    }
  }
}

/**
 * Fisher–Yates that stores only the moved positions. Each call gives the next.
 * @param {Stream} stream @param {bigint} size @returns {() => Promise<bigint>}
 */
export function shuffled(stream, size) {
  const moved = new Map();
  let place = 0n;
  return async () => {
    const other = place + (await stream.below(size - place));
    const drawn = moved.get(other) ?? other;
    moved.set(other, moved.get(place) ?? place);
    place++;
    return drawn;
  };
}

/**
 * Weighted sampling without replacement. Each call returns the index of the next row.
 * @param {Stream} stream @param {number[]} weights
 */
export function byTickets(stream, weights) {
  // A Fenwick tree: sums[i] covers the `i & -i` rows up to row i, counted from 1.
  const sums = new Float64Array(weights.length + 1);
  /** @param {number} amount @param {number} position */
  function add(amount, position) {
    for (let node = position + 1; node < sums.length; node += node & -node) sums[node] += amount;
  }
  weights.forEach(add);
  let left = sum(weights);
  return async () => {
    let ticket = Number(await stream.below(BigInt(left)));
    let position = 0;
    for (let step = 1 << (31 - Math.clz32(weights.length)); step; step >>= 1) {
      if (position + step < sums.length && sums[position + step] <= ticket) {
        position += step;
        ticket -= sums[position];
      }
    }
    add(-weights[position], position);
    left -= weights[position];
    return position;
  };
}
