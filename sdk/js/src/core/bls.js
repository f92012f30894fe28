// The only third-party code: BLS12-381 and SHAKE. Only drand.js loads this, and only when
// it is needed. A beacon's site serves it as a bundle, and every other module as it is.

import { bls12_381 } from "@noble/curves/bls12-381.js";
import { equalBytes } from "@noble/curves/utils.js";
import { shake256 } from "@noble/hashes/sha3.js";

/** @typedef {"G1" | "G2"} Group */

/**
 * Whether this is the canonical compressed encoding of a group point other than the identity. A
 * second encoding of one signature would give the operator a choice of seeds.
 * @param {Group} group @param {Uint8Array} bytes
 */
export function isPoint(group, bytes) {
  try {
    const point = bls12_381[group].Point.fromBytes(bytes);
    point.assertValidity();
    return !point.is0() && equalBytes(point.toBytes(true), bytes);
  } catch {
    return false;
  }
}

/**
 * @param {Group} group the group that the signature is in
 * @param {Uint8Array} key @param {Uint8Array} message @param {Uint8Array} signature
 */
export function verify(group, key, message, signature) {
  const tag = `BLS_SIG_BLS12381${group}_XMD:SHA-256_SSWU_RO_NUL_`;
  const { shortSignatures: short, longSignatures: long } = bls12_381;
  return group === "G1"
    ? short.verify(signature, short.hash(message, tag), key)
    : long.verify(signature, long.hash(message, tag), key);
}

/** @param {Uint8Array} message @param {number} length @returns {Uint8Array} */
export const shake = (message, length) => shake256(message, { dkLen: length });
