// HTTP from a server that may be hostile: every response has a size limit and a deadline, and no
// redirect is followed.

import { join } from "../core/bytes.js";
import { loadJson } from "../core/json.js";
import { BeaconError, demand, TransportError, VerificationError } from "../errors.js";

/**
 * @typedef {object} Exchange
 * @property {Record<string, string>} [headers]
 * @property {object} [json] to POST
 * @property {number} [maxBytes]
 * @property {number} [seconds]
 * @property {AbortSignal} [signal]
 */

export const DEFAULT_SECONDS = 30;
const MAX_DOCUMENT_BYTES = 5 * 2 ** 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_ERROR_BYTES = 2 ** 16;

export class Reply {
  /** @param {string} url @param {Response} response @param {Uint8Array} body */
  constructor(url, response, body) {
    const retryAfter = response.headers.get("retry-after") ?? "";
    this.url = url;
    this.status = response.status;
    this.retryAfter = /^[0-9]{1,9}$/.test(retryAfter) ? Number(retryAfter) : null;
    this.body = body;
  }

  text() {
    try {
      return new TextDecoder("utf-8", { fatal: true }).decode(this.body);
    } catch {
      throw new VerificationError(`${this.url} did not send UTF-8 text`);
    }
  }

  json() {
    return loadJson(this.text());
  }

  /** The RFC 9457 document of an error, if it is one. The server wrote it: trust none. */
  get problem() {
    try {
      const { code, detail } = this.json();
      if (typeof code !== "string" || typeof detail !== "string") return null;
      return { code: code.slice(0, 100), detail: JSON.stringify(detail.slice(0, 500)) };
    } catch {
      return null;
    }
  }

  successful() {
    if (200 <= this.status && this.status < 300) return this;
    const cause = this.problem ? `: ${this.problem.detail}` : "";
    throw new TransportError(`${this.url} answered with status ${this.status}${cause}`);
  }
}

/** A long error page is cut short, since its status says enough.
 * @param {string} url @param {Response} response @param {number} maxBytes */
async function bodyOf(url, response, maxBytes) {
  const limit = response.ok ? maxBytes : MAX_ERROR_BYTES;
  const reader = response.body?.getReader();
  let [body, size] = [new Uint8Array(), 0];
  while (reader && size <= limit) {
    const { value } = await reader.read();
    if (!value) break;
    const room = size + value.length - body.length;
    if (room > 0) body = join(body, new Uint8Array(Math.max(room, body.length)));
    body.set(value, size);
    size += value.length;
  }
  demand(size <= limit || !response.ok, `${url} sent more than the limit of ${limit} bytes`);
  return body.subarray(0, size);
}

/**
 * One whole exchange, whatever its status.
 * @param {typeof globalThis.fetch} fetch @param {string} url @param {Exchange} options
 */
export async function exchange(fetch, url, options) {
  const { headers, json, signal } = options;
  const { maxBytes = MAX_DOCUMENT_BYTES, seconds = DEFAULT_SECONDS } = options;
  signal?.throwIfAborted();
  const [address] = url.split("?");
  const [ending, late] = [new AbortController(), AbortSignal.timeout(Math.ceil(1000 * seconds))];
  const end = () => ending.abort();
  for (const cause of [signal, late]) cause?.addEventListener("abort", end);
  try {
    const response = await fetch(url, {
      method: json ? "POST" : "GET",
      headers: { ...headers, ...(json && { "Content-Type": "application/json" }) },
      body: json && JSON.stringify(json),
      credentials: "omit",
      // Cloudflare Workers do not implement "error".
      redirect: "manual",
      signal: ending.signal,
    });
    if (response.type === "opaqueredirect" || REDIRECTS.includes(response.status)) {
      throw new TransportError(`${address} redirects elsewhere; use that address if you trust it`);
    }
    return new Reply(address, response, await bodyOf(address, response, maxBytes));
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof BeaconError) throw error;
    if (late.aborted) throw new TransportError(`${address} did not answer in time`);
    // Node keeps the reason, such as a refused connection, in `cause`.
    const { message } = Object(Object(error).cause ?? error);
    throw new TransportError(`could not fetch ${address}: ${message}`, { cause: error });
  } finally {
    for (const cause of [signal, late]) cause?.removeEventListener("abort", end);
    end();
  }
}

/** @param {number} seconds @param {AbortSignal} [signal] @returns {Promise<void>} */
export const sleep = (seconds, signal) =>
  new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const stop = () => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const wake = () => {
      signal?.removeEventListener("abort", stop);
      resolve();
    };
    const timer = setTimeout(wake, Math.max(0, 1000 * seconds));
    signal?.addEventListener("abort", stop, { once: true });
  });
