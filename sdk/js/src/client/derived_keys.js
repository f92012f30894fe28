// Keys that are derived from private bits.

import { join, utf8 } from "../core/bytes.js";
import { allow, wholeNumber } from "./arguments.js";

const MIN_SECRET_BITS = 256;
const MAX_KEY_BYTES = 255 * 32;
const INFO = "bellbeacon/derived-key/v1";

/** @typedef {{randomness: Uint8Array, bits: number, private: boolean}} Bits */

/** @param {Bits} output @param {number} length */
async function deriveKey({ randomness, bits, private: isPrivate }, length) {
  allow(isPrivate, "these bits are public, so a key cannot be derived from them");
  allow(bits >= MIN_SECRET_BITS, `a key needs at least ${MIN_SECRET_BITS} bits, not ${bits}`);
  wholeNumber(length, 1, MAX_KEY_BYTES, "the key's length in bytes");
  const material = join(randomness, crypto.getRandomValues(new Uint8Array(32)));
  const secret = await crypto.subtle.importKey("raw", material, "HKDF", false, ["deriveBits"]);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info: utf8(INFO) };
  return new Uint8Array(await crypto.subtle.deriveBits(hkdf, secret, 8 * length));
}

/**
 * The method is not enumerable, so that an output can still be cloned, logged and compared.
 * @template {Bits} Some @param {Some} output
 * @returns {Some & {deriveKey: (length?: number) => Promise<Uint8Array>}}
 */
export function withDeriveKey(output) {
  const value = (length = 32) => deriveKey(output, length);
  return /** @type {any} */ (Object.defineProperty(output, "deriveKey", { value, writable: true }));
}
