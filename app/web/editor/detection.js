// Heuristics that recognise header rows, totals and look-alike entries. Python's lists/detection.py
// has the same, and both use the word lists in words.json.

import { folded, plainForm } from "#sdk/core/lists.js";
import TABLE from "../../../sdk/bellbeacon/lists/words.json";

/** @typedef {import("./rows.js").Row} Row */

const WORDS = /** @type {Record<string, string | string[]>} */ (TABLE);

/** @param {string[]} kinds */
export const anyOf = (...kinds) => `(?:${kinds.flatMap((kind) => WORDS[kind]).join("|")})`;
/** @param {string} source */
const whole = (source) => new RegExp(`^(?:${source})$`, "u");

export const NAME = whole(anyOf("names"));
export const GIVEN_NAME = whole(anyOf("given_names"));
export const FAMILY_NAME = whole(anyOf("family_names"));
export const BLANK = whole(anyOf("blanks"));
export const CELL_ERROR = new RegExp(`^${anyOf("cell_errors")}$`, "i");
export const ROUNDED = /^\d([.,]\d+)?E\+\d\d$/;
const STRONG_HEADING = whole(anyOf("names", "strong_headings"));
const WEAK_HEADING = whole(`(${anyOf("heading_prefixes")}\\W?)?${anyOf("weak_headings")}`);
const QUESTION = new RegExp(`^${anyOf("questions")}\\b`, "i");
const TICKETS = whole(anyOf("tickets"));
const TOTAL_WORD = whole(anyOf("totals"));
const TOTAL = whole(`(grand)?-?${anyOf("totals")}${anyOf("total_suffixes")}?[:=]?(\\(?\\d.*)?`);
const TOTAL_ANYWHERE = new RegExp(anyOf("totals_anywhere"));
const ANY_TOTAL = new RegExp(anyOf("totals", "totals_anywhere", "closings"));
const CLOSING_WORD = whole(anyOf("totals", "closings"));
const CLOSING = whole(
  `${anyOf("closings")}[:=]?\\d*|(total|sum|count)\\b.*:.*|\\(?\\d+${anyOf("counted")}\\)?`,
);
/** A cell may be a heading if it lacks one of these and all the cells below it have it. */
const SHAPES = [/\p{Nd}/u, /@/, /^\P{L}*$/u, /[^:?*]$/, /^(?!#|\/\/)/];
const NUMBER = /^\d{1,15}$/;
const ASCII = /^[ -~]*$/;
const COMPARED = 200;
const LONGEST = 200;
const MAX_SUMS_TRIED = 200;

/**
 * A fast path for `plainForm`, since most text is ASCII.
 * @param {string} text
 */
const plain = (text) =>
  ASCII.test(text) ? text.toLowerCase().replaceAll(" ", "") : plainForm(text);

/**
 * Equal for entries that look the same to a reader, ignoring capitals.
 * @param {string} entry
 */
export const comparisonKey = (entry) =>
  ASCII.test(entry)
    ? entry.toLowerCase().trim().replace(/ {2,}/g, " ")
    : entry
        .replace(/[‘’ʼ]/g, "'")
        .replace(/[“”]/g, '"')
        .replace(/[‐‑–—]/g, "-")
        .split(/\s+/)
        .map(plain)
        .filter(Boolean)
        .join(" ");

/**
 * @param {string} text
 * @returns {string[]}
 */
export const wordsOf = (text) =>
  folded(text.slice(0, LONGEST).replace(/([a-z])(?=[A-Z])/g, "$1 ")).match(/\p{L}+/gu) ?? [];

/**
 * The same for "First Name", "first_name" and "First name:".
 * @param {string} text
 */
export const headingKey = (text) => plain(text.slice(0, 1000)).replace(/[-_]|:$/g, "");

/** @param {string} text */
export function isHeadingWord(text) {
  const bare = headingKey(text).replace(/^"+|"+$/g, "");
  const key = bare.replace(/address$/, "").replace(/^your/, "") || "address";
  return Boolean(text.trim()) && (STRONG_HEADING.test(key) || WEAK_HEADING.test(key));
}

/**
 * Whether a cell is surely a heading, as "Name" is and "Student" is not.
 * @param {string} text
 */
export const isStrongHeading = (text) =>
  text.length < 40 &&
  !text.includes("@") &&
  wordsOf(text).some((word) => STRONG_HEADING.test(word));

/**
 * One heading word is not enough, since "Paid by phone" beside an entrant has one too.
 * @param {Row} row
 * @param {Row[]} below
 */
export function isHeaderRow(row, below) {
  const cells = row.cells.slice(0, COMPARED);
  const numbered = cells.some((text) => NUMBER.test(text));
  const isFilledBelow = (/** @type {number} */ column) =>
    2 * below.filter((each) => each.cells[column]).length > below.length;
  return cells.some(
    (text, column) =>
      isStrongHeading(text) && (isHeadingWord(text) || (!numbered && isFilledBelow(column))),
  );
}

/** @param {string} text */
export const isTicketsHeading = (text) => wordsOf(text).some((word) => TICKETS.test(word));

/**
 * Whether the top cell of a column differs from the cells below it as a heading would.
 * @param {string} top
 * @param {string[]} column
 */
export function looksLikeHeading(top, column) {
  const below = column.slice(0, COMPARED).filter(Boolean);
  if (!top) return false;
  if (isHeadingWord(top) && !(below.length && below.every(isHeadingWord))) return true;
  // "Participant 1" is no heading above "Participant 2", and nor is an address with "mail" in it.
  const shared = below.slice(0, 3).flatMap(wordsOf);
  const own = top.includes("@") ? [] : wordsOf(top).filter((word) => !shared.includes(word));
  if (own.some((word) => STRONG_HEADING.test(word))) return true;
  if (QUESTION.test(top) && !below.some((text) => QUESTION.test(text))) return true;
  if (below.length < 2) return false;
  const lastWord = (/** @type {string} */ text) => text.split(/\s+/).at(-1) ?? "";
  const isPhrase = /^\p{Lu}/u.test(top) && /^(?=.*\p{Ll})\P{Lu}+$/u.test(lastWord(top));
  if (isPhrase && below.every((text) => /^\p{Lu}/u.test(lastWord(text)))) return true;
  return SHAPES.some((shape) => !shape.test(top) && below.every((text) => shape.test(text)));
}

/**
 * Whether one of the row's numbers is the sum of those above it.
 * @param {Row} row
 * @param {Row[]} above
 * @param {number} leastParts
 */
function addsUp(row, above, leastParts) {
  const number = (text = "") => (NUMBER.test(text) ? Number(text) : NaN);
  return row.cells.slice(0, COMPARED).some((text, column) => {
    let [left, parts] = [number(text), 0];
    for (let at = 0; at < above.length && left >= 0; at++) {
      const part = number(above[at].cells[column]);
      left -= part;
      parts += part ? 1 : 0;
    }
    return left === 0 && parts >= leastParts;
  });
}

/** @param {string} text */
const isTotalLabel = (text) =>
  TOTAL.test(plain(text)) ||
  TOTAL_ANYWHERE.test(plain(text)) ||
  TOTAL_WORD.test(wordsOf(text).at(-1) ?? "");

/**
 * Whether the last row looks like a total or a footer of those above it.
 * @param {Row[]} rows
 * @param {number[]} columns
 */
function endsInTotal(rows, columns) {
  const [above, last] = [rows.slice(0, -1), rows[rows.length - 1]];
  const labels = [last.cells.find(Boolean), ...columns.map((column) => last.cells[column])];
  if (above.length && labels.some((text = "") => CLOSING.test(plain(text.slice(0, LONGEST)))))
    return true;
  // With two rows above, one number is too often the sum of the others by chance.
  if (above.length < 3) return false;
  return (last.filled === 1 && above.every((row) => row.filled > 2)) || addsUp(last, above, 3);
}

/**
 * The rows that may be totals. Those that are labelled as one and also add up map to true.
 * @param {Row[]} rows
 * @param {number[]} columns Those of the names.
 * @returns {Map<Row, boolean>}
 */
export function totalsAmong(rows, columns) {
  const found = new Map();
  if (!rows.length) return found;
  const labelled = [...new Set([rows[0].cells.findIndex(Boolean), ...columns])];
  /** @type {Row[]} */
  const entrants = [];
  let [start, misses] = [0, 0];
  for (const row of rows) {
    const labels = labelled
      .map((column) => row.cells[column] ?? "")
      .filter((text) => text.length < 80 && !text.includes("@") && ANY_TOTAL.test(plain(text)));
    const called = labels.some(isTotalLabel);
    const hinted = labels.some((text) => wordsOf(text).some((word) => CLOSING_WORD.test(word)));
    // Each miss costs a pass over the rows, and a list may be all "Total Eclipse".
    const tried = (called || hinted) && misses < MAX_SUMS_TRIED;
    const sums = tried && addsUp(row, entrants.slice(start), called ? 1 : 2);
    if (tried && !sums) misses++;
    if (called || sums) {
      found.set(row, called && (sums || (tried && addsUp(row, entrants, 2))));
      start = entrants.length;
    } else entrants.push(row);
  }
  const last = rows[rows.length - 1];
  if (!found.has(last) && endsInTotal(entrants, columns)) found.set(last, false);
  return found;
}
