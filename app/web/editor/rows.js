// The rows that every kind of file is turned into. Python's lists/rows.py does the same.

import { withoutInvisible } from "#sdk/core/lists.js";
import { demand } from "#sdk/errors.js";

/**
 * @typedef {{ line: number, cells: string[], hidden?: boolean, bold?: boolean }} RawRow
 * @typedef {RawRow & { filled: number }} Row `filled` counts the cells that are not empty.
 *
 * @typedef {object} FileFormat How to read a file. What is left out is detected.
 * @property {string} [encoding]
 * @property {string} [delimiter] Empty for whole lines.
 * @property {boolean} [oneLine] The cells of a single line are the entries.
 * @property {string} [sheet]
 *
 * @typedef {object} Table
 * @property {Row[]} rows Those that are not blank.
 * @property {FileFormat} format What it was read with.
 * @property {boolean} [header] Set if the kind of file says whether it has a header row.
 * @property {boolean} [delimiterUncertain]
 * @property {boolean} [undecoded] Some bytes are not valid in the encoding that was used.
 * @property {string[]} [sheets]
 */

export const UNDECODED = "\ufffd";
/** Stands for a formula whose result was not saved. */
export const UNCALCULATED = "#UNCALCULATED!";
export const SAVE_AS = "save the list as .xlsx, CSV UTF-8 or plain text";
export const MAX_CELLS = 2 ** 22;
/** Before merging. The limit on entries applies to what is left afterwards. */
const MAX_ROWS = 2 ** 18;
const LONGEST_COMPOSED = 300;

/**
 * The text without padding, or an empty string if all of it is invisible.
 * @param {string} [cell]
 */
export function clean(cell = "") {
  if (/^[ -~]*$/.test(cell)) return cell.trim();
  if (!withoutInvisible(cell).trim()) return "";
  const unpadded = /[^\s\u200b\u2060](.*[^\s\u200b\u2060])?/s.exec(cell)?.[0] ?? "";
  const text = unpadded.replace(/[\u00a0\u202f]/g, " ");
  // Composing takes quadratic time on a long run of accents.
  return text.length > LONGEST_COMPOSED ? text : text.normalize("NFC");
}

/** @param {Iterable<RawRow>} raw */
export function filledRows(raw) {
  /** @type {Row[]} */
  const rows = [];
  let size = 0;
  for (const { line, cells: given, hidden, bold } of raw) {
    const cells = Array.from(given, clean);
    const filled = cells.filter(Boolean).length;
    if (!filled) continue;
    rows.push({ line, cells, hidden, bold, filled });
    size += cells.length;
    demand(rows.length <= MAX_ROWS, "the file has too many rows; the limit is 262,144");
    demand(size <= MAX_CELLS, "the file has too many cells; delete some columns");
  }
  return rows;
}

/**
 * The row's cells in these columns, joined.
 * @param {Row} row
 * @param {number[]} columns
 */
export const textAt = (row, columns) =>
  columns
    .map((column) => row.cells[column])
    .filter(Boolean)
    .join(" ");
