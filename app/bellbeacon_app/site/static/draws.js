// Draw algorithms 1 and 2, as docs/draw-algorithms.md specifies them and the draw vectors pin them.

import { demand, join, sha256, utf8 } from "./bytes.js";
import { isPlainText } from "./lists.js";

const MAX_COUNT = 100000;
const MAX_PRIZES_BYTES = 4096;
const MIN_BYTES = 32;
const BLOCKS_AT_ONCE = 64;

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

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const isCount = (count) => Number.isInteger(count) && count >= 1 && count <= MAX_COUNT;

function checkDraw(draw) {
  const {
    algorithm,
    kind,
    count,
    low,
    high,
    list_size: size,
    distinct,
    tickets,
    prizes,
    reserves = 0,
  } = draw;
  const newer = distinct || tickets || draw.private || prizes || reserves;
  demand(algorithm === (newer ? 2 : 1), `the draw’s terms are not those of algorithm ${algorithm}`);
  demand(isCount(count), "the count is not allowed");
  demand(reserves >= 0 && isCount(count - reserves), "the reserves are not allowed");
  if (prizes) {
    const counts = prizes.map((prize) => prize.count);
    demand(
      counts.every(isCount) && sum(counts) === count - reserves,
      "the prizes do not fit the count",
    );
    demand(
      prizes.every((prize) => isPlainText(prize.name)),
      "a prize’s name is not allowed",
    );
    demand(utf8(JSON.stringify(prizes)).length <= MAX_PRIZES_BYTES, "the prizes are too long");
  }
  if (kind === "integers") {
    demand([low, high].every(Number.isSafeInteger) && low <= high, "the range is not allowed");
    demand(!tickets && !draw.private, "a range has no tickets and is never private");
    demand(algorithm === 1 || Boolean(distinct) === count > 1, "the numbers must be different");
    demand(!distinct || count <= high - low + 1, "the count does not fit the range");
  } else {
    demand(kind === "sample" || kind === "shuffle", `a draw of kind ${kind} is unknown`);
    demand(kind === "sample" ? count <= size : count === size, "the count does not fit the list");
    demand(
      !distinct && (kind === "sample" || !(prizes || reserves)),
      `a ${kind} has no such terms`,
    );
  }
}

/** Fisher–Yates that stores only the moved positions. Each call gives the next. */
function shuffled(stream, size) {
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

/** Each call gives the owner of one of the tickets left, who then leaves with all their tickets. */
function byTickets(stream, weights) {
  // A Fenwick tree: sums[i] covers the `i & -i` rows up to row i, counted from 1.
  const sums = new Float64Array(weights.length + 1);
  function add(position, amount) {
    for (let node = position + 1; node < sums.length; node += node & -node) sums[node] += amount;
  }
  weights.forEach((weight, position) => add(position, weight));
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
    add(position, -weights[position]);
    left -= weights[position];
    return position;
  };
}

function drawer(draw, stream, weights) {
  if (draw.kind === "integers") {
    const low = BigInt(draw.low);
    const width = BigInt(draw.high) - low + 1n;
    const next = draw.distinct ? shuffled(stream, width) : () => stream.below(width);
    return async () => low + (await next());
  }
  if (!draw.tickets) return shuffled(stream, BigInt(draw.list_size));
  const fitting = weights?.length === draw.list_size && sum(weights) === draw.tickets;
  demand(fitting, "a weighted draw needs the weights of its list");
  return byTickets(stream, weights);
}

/** The integers drawn, or the zero-based positions of the entries drawn, in order. */
export async function drawNumbers(draw, randomness, weights) {
  checkDraw(draw);
  demand(randomness.length >= MIN_BYTES, `a draw needs at least ${8 * MIN_BYTES} bits`);
  const stream = new Stream(await sha256(join(utf8("bellbeacon/draw/v1\n"), randomness)));
  const next = drawer(draw, stream, weights);
  const numbers = [];
  while (numbers.length < draw.count) numbers.push(Number(await next()));
  return numbers;
}

/** What a place, counted from 1, is given: a prize's name, "Reserve 2", or nothing. */
export function awardOf({ count, prizes = [], reserves = 0 }, place) {
  if (place > count - reserves) return `Reserve ${place - count + reserves}`;
  let last = 0;
  return prizes.find((prize) => (last += prize.count) >= place)?.name ?? "";
}
