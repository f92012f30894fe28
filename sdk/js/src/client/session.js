// A client's connection to one beacon: its address, pinned chain, keys and retries.

import { anything, canonical, having, integer, listOf, validated } from "../core/json.js";
import { KeyHistory } from "../core/keys.js";
import { isCertified } from "../core/plans.js";
import { parsePulse } from "../core/pulses.js";
import { checkRound, parseRound, resultOf } from "../core/rounds.js";
import { demand, RefusedError, TransportError, VerificationError } from "../errors.js";
import { allow, baseUrl, parseBound } from "./arguments.js";
import { DEFAULT_SECONDS, exchange, Reply, sleep } from "./transport.js";

/**
 * @import { Round } from "../core/rounds.js"
 */

/**
 * `wait` makes a long poll. `patience` is for how many seconds to try again after transient faults,
 * in place of a few times.
 * @typedef {import("./transport.js").Exchange & {query?: Record<string, string | number>,
 *   wait?: number, patience?: number}} Sending
 */

export const LONG_POLL = 25;
export const FIRST_PAUSE = 0.25;
const RETRIES = 3;
const LONGEST_BACKOFF = 15;
const LONGEST_RETRY_AFTER = 60;
const PULSES_PER_PAGE = 1000;
const REFILLS_KEPT = 8;
const INFO = having({ keys: listOf(having({ index: integer(0) })) });
const PULSE_PAGE = having({ pulses: listOf(anything) });

/** @param {Reply} reply */
const isTransient = ({ status }) => status === 408 || status === 429 || status >= 500;

/** A 503 from the beacon itself has a code, and has Retry-After if a retry would help.
 * @param {Reply} reply */
const isPermanent = (reply) => reply.status === 503 && reply.retryAfter === null && reply.problem;

/** The JSON of a successful reply. @param {Reply} reply */
export function documentIn(reply) {
  const { status, url, retryAfter } = reply;
  if (status < 400 || status >= 500 || status === 408) return reply.successful().json();
  const { problem } = reply;
  const message = problem
    ? `the beacon refused: ${problem.detail}`
    : `${url} answered with status ${status}`;
  throw new RefusedError(message, problem?.code, retryAfter);
}

/** A request's status. Its estimate is a fraction, which the strict parser does not keep.
 * @param {Reply} reply */
export const statusIn = (reply) => ({
  ...documentIn(reply),
  estimated_seconds: JSON.parse(reply.text())?.estimated_seconds,
});

/** The unsigned fields of a round's document must say what its pulses say.
 * @param {any} stated @param {Round} round */
function checkSummary(stated, round) {
  const plan = round.plan.body;
  const unfinished = round.commit ? "committed" : "running";
  const signed = {
    round: plan.round,
    status: round.end ? (round.end.kind === "abort" ? "aborted" : "done") : unfinished,
    visibility: plan.visibility,
    source: plan.source,
    certified: isCertified(plan),
    bits: plan.bits,
    randomness: resultOf(round)?.randomness ?? null,
    error: Number(plan.error),
    distance: plan.distance ?? "purified",
  };
  for (const [name, value] of Object.entries(signed)) {
    const given = name === "error" ? parseBound(stated.error) : (stated[name] ?? null);
    demand(
      canonical(given) === canonical(value),
      `round ${plan.round}: the ${name} field disagrees with the signed pulses`,
    );
  }
}

export class Session {
  /** @type {KeyHistory | null} */
  #keys = null;
  /** The last verified refills, since each serves many keys. @type {Round[]} */
  #refills = [];
  /** Private, so that logging a client shows no key. @type {Record<string, string>} */
  #authorization;

  /**
   * @param {string | URL} url @param {import("./requirements.js").Requirements} requirements
   * @param {string} [apiKey]
   */
  constructor(url, requirements, apiKey) {
    const key = (apiKey ?? "").trim();
    allow(!/[^!-~]/.test(key), "the API key contains a space or a character that is not ASCII");
    this.url = baseUrl(url, "the beacon's address");
    this.requirements = requirements;
    this.#authorization = key ? { Authorization: `Bearer ${key}` } : {};
  }

  get authorization() {
    return this.#authorization;
  }

  /** The last reply is returned whatever its status. @param {string} path @param {Sending} options */
  async send(path, { query, wait, patience, ...options }) {
    const terms = Object.entries({ ...query, ...(wait !== undefined && { wait }) });
    const search = new URLSearchParams(terms.map(([name, value]) => [name, `${value}`]));
    const url = `${this.url}${path}${terms.length ? `?${search}` : ""}`;
    const sending = { seconds: DEFAULT_SECONDS + (wait ?? 0), ...options };
    const began = Date.now();
    for (let retries = 0; ; retries++) {
      const outcome = await exchange(this.requirements.fetch, url, sending).catch((error) => {
        if (error instanceof TransportError) return error;
        throw error;
      });
      const reply = outcome instanceof Reply ? outcome : null;
      if (reply && (!isTransient(reply) || (options.json && isPermanent(reply)))) return reply;
      const asked = reply?.retryAfter ?? 0;
      const backoff = Math.min(FIRST_PAUSE * 2 ** retries, LONGEST_BACKOFF);
      const delay = asked + (backoff * (1 + Math.random())) / 2;
      const givingUp =
        patience === undefined
          ? retries === RETRIES || asked > LONGEST_RETRY_AFTER
          : delay > patience - (Date.now() - began) / 1000;
      if (givingUp && reply) return reply;
      if (givingUp) throw outcome;
      // A longer time would overflow the timer, which would then fire at once.
      await sleep(Math.min(delay, 86_400), options.signal);
    }
  }

  /** @param {string} path @param {Sending} options */
  async get(path, options) {
    return documentIn(await this.send(path, options));
  }

  /** @param {Sending} options */
  async keys({ signal, patience }) {
    if (this.#keys) return this.#keys;
    const reply = await this.send("/v1/pulses/0", { signal, patience });
    if (reply.status === 404 && reply.retryAfter === null) {
      throw new RefusedError(`there is no beacon at ${this.url}`, "not_found");
    }
    const shown = await KeyHistory.from([documentIn(reply)], this.requirements.chain);
    // Another call may have pinned the chain while this one was fetching.
    this.#keys ??= shown;
    await this.#keys.check(shown.pulses[0]);
    await this.#learnRotations(this.#keys, { signal, patience });
    return this.#keys;
  }

  /** The beacon's unsigned word. @param {AbortSignal} [signal] */
  async offersAnchors(signal) {
    await this.keys({ signal });
    return (await this.get("/v1/info", { signal }))?.anchors === true;
  }

  /** @param {KeyHistory} keys @param {Sending} options */
  async #learnRotations(keys, options) {
    const info = validated(INFO, await this.get("/v1/info", options), "the beacon's info");
    for (const { index } of info.keys) {
      if (index <= keys.lastIndex) continue;
      const rotate = await parsePulse(await this.get(`/v1/pulses/${index}`, options));
      demand(rotate.index === index, `asked for pulse ${index}, but got ${rotate.index}`);
      await keys.add(rotate);
    }
  }

  /**
   * Tries twice, since the key may have been rotated since the client last looked.
   * @template Value @param {(keys: KeyHistory) => Promise<Value>} check @param {Sending} options
   */
  async checked(check, options) {
    const keys = await this.keys(options);
    try {
      return await check(keys);
    } catch (error) {
      if (!(error instanceof VerificationError)) throw error;
      await this.#learnRotations(keys, options);
      return check(keys);
    }
  }

  /** @param {any} stated @param {number | null} number @param {Sending} options */
  async verifiedRound(stated, number, options) {
    const round = await parseRound(stated?.pulses);
    await this.checked((keys) => checkRound(round, keys, number), options);
    checkSummary(stated, round);
    return round;
  }

  /** @param {number} number @param {Sending} options */
  async fetchRound(number, options) {
    return this.verifiedRound(await this.get(`/v1/rounds/${number}`, options), number, options);
  }

  /** @param {number} number */
  knownRefill(number) {
    return this.#refills.find((round) => round.plan.body.round === number);
  }

  /** @param {Round} round */
  rememberRefill(round) {
    if (this.knownRefill(round.plan.body.round)) return;
    this.#refills = [round, ...this.#refills].slice(0, REFILLS_KEPT);
  }

  /** Checked for shape and hash only. @param {number} start @param {Sending} options */
  async pulsesFrom(start, options) {
    const query = { start, limit: PULSES_PER_PAGE };
    const stated = await this.get("/v1/pulses", { ...options, query });
    /** @type {unknown[]} */
    const page = validated(PULSE_PAGE, stated, "the list of pulses").pulses;
    return Promise.all(page.slice(0, query.limit).map(parsePulse));
  }
}
