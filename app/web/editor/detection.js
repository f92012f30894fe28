// What a text looks like: a heading, a total, or another entry. lists/headings.py and
// lists/cautions.py read the same signs, and both use the table in words.json.

import { folded, plainForm } from "#sdk/core/lists.js";
import TABLE from "../../../sdk/bellbeacon/lists/words.json";

/** @typedef {import("./tables.js").Row} Row */

const WORDS = /** @type {Record<string, string | string[]>} */ (TABLE);

/** @param {string[]} kinds */
const anyOf = (...kinds) => `(?:${kinds.flatMap((kind) => WORDS[kind]).join("|")})`;
/** @param {string} source */
const whole = (source) => new RegExp(`^(?:${source})$`, "u");

export const NAME = whole(anyOf("names"));
export const GIVEN_NAME = whole(anyOf("given_names"));
export const FAMILY_NAME = whole(anyOf("family_names"));
export const BLANK = whole(anyOf("blanks"));
export const CELL_ERROR = new RegExp(`^${anyOf("cell_errors")}$`, "i");
export const ROUNDED = /^\d([.,]\d+)?E\+\d\d$/;
const TELLING = whole(anyOf("names", "telling_headings"));
const COMMON = whole(`(${anyOf("heading_prefixes")}\\W?)?${anyOf("common_headings")}`);
const ASKING = new RegExp(`^${anyOf("questions")}\\b`, "i");
const TICKETS = whole(anyOf("tickets"));
const TOTAL_WORD = whole(anyOf("totals"));
const TOTAL = whole(`(grand)?-?${anyOf("totals")}${anyOf("total_suffixes")}?[:=]?(\\(?\\d.*)?`);
const TOTAL_ANYWHERE = new RegExp(anyOf("totals_anywhere"));
const ANY_TOTAL = new RegExp(anyOf("totals", "totals_anywhere", "closings"));
const CLOSING_WORD = whole(anyOf("totals", "closings"));
const CLOSING = whole(
  `${anyOf("closings")}[:=]?\\d*|(total|sum|count)\\b.*:.*|\\(?\\d+${anyOf("counted")}\\)?`,
);
/** What all the entries may have, and a heading lack. */
const SHAPES = [/\p{Nd}/u, /@/, /^\P{L}*$/u, /[^:?*]$/, /^(?!#|\/\/)/];
const ADDRESS = /[\p{L}\p{N}_.+-]@[\p{L}\p{N}_-]{1,63}\.[\p{L}\p{N}_]/u;
const PHONE =
  /\+\(?\d(?:[ ()./-]{0,2}\d){7,14}(?!\d)|(?<![\w./-])(?!\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})\d(?:[ ()./-]{0,2}\d){8,12}(?!\w)/;
const NUMBER = /^\d{1,15}$/;
const ASCII = /^[ -~]*$/;
const COMPARED = 200;
const LONGEST = 200;
const MOST_SUMS_TRIED = 200;

/**
 * Most texts need none of `plainForm`'s work.
 * @param {string} text
 */
const plain = (text) =>
  ASCII.test(text) ? text.toLowerCase().replaceAll(" ", "") : plainForm(text);

/**
 * The same for entries that a reader could not tell apart, capitals aside.
 * @param {string} entry
 */
export const look = (entry) =>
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

/** @param {string} text */
export const isPersonal = (text) => ADDRESS.test(text) || PHONE.test(text);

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
  return Boolean(text.trim()) && (TELLING.test(key) || COMMON.test(key));
}

/**
 * Whether a cell is surely a heading, as "Name" is and "Student" is not.
 * @param {string} text
 */
export const namesPeople = (text) =>
  text.length < 40 && !text.includes("@") && wordsOf(text).some((word) => TELLING.test(word));

/**
 * Whether a row surely does. "Paid by phone" beside an entrant has a telling word too.
 * @param {Row} row
 * @param {Row[]} below
 */
export function holdsHeadings(row, below) {
  const cells = row.cells.slice(0, COMPARED);
  const numbered = cells.some((text) => NUMBER.test(text));
  const goesOn = (/** @type {number} */ column) =>
    2 * below.filter((each) => each.cells[column]).length > below.length;
  return cells.some(
    (text, column) => namesPeople(text) && (isHeadingWord(text) || (!numbered && goesOn(column))),
  );
}

/** @param {string} text */
export const namesTickets = (text) => wordsOf(text).some((word) => TICKETS.test(word));

/**
 * Whether the top cell of a column stands out from the others as a heading would.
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
  if (own.some((word) => TELLING.test(word))) return true;
  if (ASKING.test(top) && !below.some((text) => ASKING.test(text))) return true;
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
const isCalledATotal = (text) =>
  TOTAL.test(plain(text)) ||
  TOTAL_ANYWHERE.test(plain(text)) ||
  TOTAL_WORD.test(wordsOf(text).at(-1) ?? "");

/**
 * Whether the last row looks like a total or a footer of those above it.
 * @param {Row[]} rows
 * @param {number[]} columns
 */
function sumsUp(rows, columns) {
  const [above, last] = [rows.slice(0, -1), rows[rows.length - 1]];
  const labels = [last.cells.find(Boolean), ...columns.map((column) => last.cells[column])];
  if (above.length && labels.some((text = "") => CLOSING.test(plain(text.slice(0, LONGEST)))))
    return true;
  // With two rows above, one number is too often the sum of the others by chance.
  if (above.length < 3) return false;
  return (last.filled === 1 && above.every((row) => row.filled > 2)) || addsUp(last, above, 3);
}

/**
 * The rows that may be totals. Those that are called one and also add up are mapped to true.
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
    const called = labels.some(isCalledATotal);
    const hinted = labels.some((text) => wordsOf(text).some((word) => CLOSING_WORD.test(word)));
    // Each miss costs a pass over the rows, and a list may be all "Total Eclipse".
    const tried = (called || hinted) && misses < MOST_SUMS_TRIED;
    const sums = tried && addsUp(row, entrants.slice(start), called ? 1 : 2);
    if (tried && !sums) misses++;
    if (called || sums) {
      found.set(row, called && (sums || (tried && addsUp(row, entrants, 2))));
      start = entrants.length;
    } else entrants.push(row);
  }
  const last = rows[rows.length - 1];
  if (!found.has(last) && sumsUp(entrants, columns)) found.set(last, false);
  return found;
}
