// Draw algorithm 1, as docs/draws.md specifies it and tests/data/draw-vectors.json pins it.

import { demand, join, sha256, toHex, utf8 } from "./bytes.js";

const MAX_COUNT = 100000;
const MIN_BYTES = 32;
const BLOCKS_AT_ONCE = 64;
const FORBIDDEN = /[\p{Cc}\p{Cs}]/u;

/** SHA-256 in counter mode, keyed by the request's bits. */
class Stream {
  #key;
  #blocks = 0n;
  #unread = new Uint8Array();

  constructor(key) {
    this.#key = key;
  }

  async #refill() {
    const digests = Array.from({ length: BLOCKS_AT_ONCE }, () => {
      const counter = new DataView(new ArrayBuffer(8));
      counter.setBigUint64(0, this.#blocks++);
      return sha256(join(this.#key, new Uint8Array(counter.buffer)));
    });
    this.#unread = join(this.#unread, ...(await Promise.all(digests)));
  }

  /** Uniform on 0 … bound − 1: candidates that are too large are dropped, never reduced. */
  async below(bound) {
    if (bound === 1n) return 0n;
    const bits = (bound - 1n).toString(2).length;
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

function checkDraw({ algorithm, kind, count, low, high, list_size: size }) {
  demand(algorithm === 1, `draw algorithm ${algorithm} is unknown`);
  demand(Number.isInteger(count) && count >= 1 && count <= MAX_COUNT, "the count is not allowed");
  if (kind === "integers") {
    demand([low, high].every(Number.isSafeInteger) && low <= high, "the range is not allowed");
  } else {
    demand(kind === "sample" || kind === "shuffle", `a draw of kind ${kind} is unknown`);
    demand(kind === "sample" ? count <= size : count === size, "the count does not fit the list");
  }
}

/** Throws unless `entries` is the list that the draw names. */
export async function checkList(draw, entries) {
  const plain = (entry) => typeof entry === "string" && !FORBIDDEN.test(entry);
  demand(Array.isArray(entries) && entries.every(plain), "the list holds forbidden characters");
  const digest = toHex(await sha256(utf8(`bellbeacon/list/v1\n${entries.join("\n")}\n`)));
  const named = entries.length === draw.list_size && digest === draw.list_hash;
  demand(named, "the list is not the one that the plan names");
}

/** The integers drawn, or the zero-based positions of the entries drawn, in order. */
export async function drawNumbers(draw, randomness) {
  checkDraw(draw);
  demand(randomness.length >= MIN_BYTES, `a draw needs at least ${8 * MIN_BYTES} bits`);
  const stream = new Stream(await sha256(join(utf8("bellbeacon/draw/v1\n"), randomness)));
  const numbers = [];
  const moved = new Map();
  for (let place = 0; place < draw.count; place++) {
    if (draw.kind === "integers") {
      const low = BigInt(draw.low);
      numbers.push(Number(low + (await stream.below(BigInt(draw.high) - low + 1n))));
    } else {
      const other = place + Number(await stream.below(BigInt(draw.list_size - place)));
      numbers.push(moved.get(other) ?? other);
      moved.set(other, moved.get(place) ?? place);
    }
  }
  return numbers;
}
