// Private lists. The public sees a salted hash for each entrant, who gets a slip that opens it.

import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, concatBytes, hexToBytes, randomBytes } from "@noble/hashes/utils.js";
import { demand } from "../errors.js";
import { checkEntries, isPlainText, MAX_PRIVATE_LIST_BYTES, trimmed } from "./lists.js";

/**
 * Shows that a row of a private list, counted from 1, belongs to a name.
 * @typedef {{row: number, salt: string, name: string}} Slip
 */

export const IN_LINK = "#slip=";
const SALT_BYTES = 16;
const ENCODER = new TextEncoder();
const ENTRY_DOMAIN = ENCODER.encode("bellbeacon/entry/v1\n");
const SLIP = /^([1-9][0-9]{0,5}):([0-9a-f]{32}):(.+)$/s;

/**
 * One slip for each name, in the order of `names`, each with a fresh salt. Their rows are numbered
 * in the order of the salted hashes, so that a winning row reveals nothing about a sorted list.
 * @param {string[]} names @returns {Slip[]}
 */
export function makeSlips(names) {
  checkEntries(names, MAX_PRIVATE_LIST_BYTES);
  // Spaces around a name would not survive copying.
  const slips = names.map((name) => ({
    row: 0,
    salt: bytesToHex(randomBytes(SALT_BYTES)),
    name: trimmed(name),
  }));
  const hashes = entriesOf(slips);
  const rows = new Map([...hashes].sort().map((hash, at) => [hash, at + 1]));
  return slips.map((slip, at) => ({ ...slip, row: Number(rows.get(hashes[at])) }));
}

/**
 * The indexes of the slips in the order of their rows, for sorting parallel arrays.
 * @param {readonly Slip[]} slips
 */
export const rowOrder = (slips) => [...slips.keys()].sort((a, b) => slips[a].row - slips[b].row);

/** @param {Slip} slip */
export const slipText = ({ row, salt, name }) => `${row}:${salt}:${name}`;

/** Parses a slip's text, or a link that contains it. Returns null if it is neither.
 * @param {string} text @returns {Slip | null} */
export function parseSlip(text) {
  let found = SLIP.exec(trimmed(text));
  try {
    found ??= SLIP.exec(decodeURIComponent(trimmed(text).split(IN_LINK)[1] ?? ""));
  } catch {
    return null;
  }
  if (!found || !isPlainText(found[3])) return null;
  return { row: Number(found[1]), salt: found[2], name: found[3] };
}

/** What the public list holds in the slip's row. @param {Slip} slip */
export const entryOf = ({ salt, name }) =>
  bytesToHex(sha256(concatBytes(ENTRY_DOMAIN, hexToBytes(salt), ENCODER.encode(name))));

/** @param {readonly Slip[]} slips */
export const entriesOf = (slips) => slips.map(entryOf);

/** @param {Slip} slip @param {string[]} entries of a private list */
export async function checkSlip(slip, entries) {
  demand(
    entries[slip.row - 1] === entryOf(slip),
    `row ${slip.row} of the draw's list is not this slip's entry`,
  );
}
