// Turns each row into a candidate entry, and marks those that may not be entrants.

import { MAX_WEIGHT } from "#sdk/core/lists.js";
import * as detection from "./detection.js";
import { textAt, UNCALCULATED, UNDECODED } from "./rows.js";
import { ticketCount } from "./tickets.js";

/**
 * @import { Layout } from "./layout.js"
 * @import { Row, Table } from "./rows.js"
 */

/**
 * @typedef {object} Candidate A row, as it would be entered.
 * @property {Row} row
 * @property {string} name
 * @property {number} tickets
 * @property {string} identity Its text in the columns to merge by.
 * @property {keyof typeof MARKS} [mark]
 * @property {string} [fault] Why it cannot be entered at all.
 * @property {Row} [below] The last total, if this row comes after it.
 */

/** Why a row starts unticked. With `asks`, the organiser has to confirm that. */
export const MARKS = {
  title: { says: "above the headings" },
  headings: { says: "the headings again" },
  total: { says: "a total" },
  ticketless: { says: "no tickets" },
  maybeTotal: { says: "may be a total", asks: true },
  hidden: { says: "hidden in the sheet", asks: true },
  uneven: { says: "may be cut at a comma or semicolon", asks: true },
  punctuation: { says: "only punctuation", asks: true },
  fault: { says: "cannot be entered", asks: true },
};
export const UNCALCULATED_FAULT = "a formula that was never calculated";
const PUNCTUATION_ONLY = /^([[\]{}]+,?|```\w*|[-=_*|+: ]{3,})$/;

/**
 * @param {Row} row
 * @param {number[]} columns
 */
function faultIn(row, columns) {
  const text = textAt(row, columns);
  if (text.includes("#") && columns.some((at) => detection.CELL_ERROR.test(row.cells[at] ?? ""))) {
    return "a spreadsheet’s error";
  }
  if (text.includes(UNDECODED)) return "a damaged letter";
  if (/[\p{Cc}\p{Cs}]/u.test(text)) return "a line break, a tab or a control character";
  return undefined;
}

/**
 * @param {Row} row
 * @param {Layout} layout
 * @returns {Candidate}
 */
function candidateOf(row, { columns, weights, mergeBy }) {
  const [name, identity] = [textAt(row, columns), textAt(row, mergeBy)];
  const written = weights === null ? "1" : (row.cells[weights] ?? "");
  const tickets = ticketCount(written);
  let fault = name ? (faultIn(row, columns) ?? faultIn(row, mergeBy)) : "no name";
  if ([written, ...[...columns, ...mergeBy].map((at) => row.cells[at])].includes(UNCALCULATED)) {
    fault = UNCALCULATED_FAULT;
  }
  if (!(tickets <= MAX_WEIGHT)) fault ??= "no whole number of tickets";
  if (detection.ROUNDED.test(identity)) fault ??= "a rounded number to merge by";
  return { row, name, tickets, identity, mark: undefined, fault, below: undefined };
}

/**
 * A candidate for every row but the header.
 * @param {Table} table
 * @param {Layout} layout
 * @returns {Candidate[]}
 */
export function markRows(table, layout) {
  const start = layout.header ? layout.top : 0;
  const first = table.rows[start];
  const repeatsFirst = (/** @type {Row} */ { cells, filled }) =>
    filled === first.filled && cells.every((cell, at) => cell === (first.cells[at] ?? ""));
  // Files that were joined repeat their header, sometimes only in part.
  const nameIn = (/** @type {Row} */ { cells }) => (cells[layout.columns[0]] ?? "").toLowerCase();
  const usual = detection.isHeadingWord(nameIn(first)) && nameIn(first);
  const isHeadings = (/** @type {Row} */ row) =>
    layout.header && (repeatsFirst(row) || nameIn(row) === usual);
  const body = table.rows.slice(start).filter((row) => !isHeadings(row));
  const totals = detection.totalsAmong(table.header === undefined ? body : [], layout.columns);
  const lastTotal = [...totals.keys()].at(-1);
  // A total above all the entrants does not end the list.
  const closes = lastTotal && body.some((row) => row.line < lastTotal.line && !totals.has(row));
  // A row with too many cells has an unquoted delimiter in it.
  const width = first.cells.length;
  const isUneven = (/** @type {Row} */ { cells }) =>
    cells.length !== width && (first.filled > 1 || cells.slice(width).some(Boolean));

  /** @type {(candidate: Candidate) => Candidate["mark"]} */
  function markOf({ row, name, tickets, fault }) {
    if (row.line < first.line) return "title";
    if (isHeadings(row)) return "headings";
    if (totals.get(row)) return "total";
    if (row.hidden) return "hidden";
    if (fault) return "fault";
    if (totals.has(row)) return "maybeTotal";
    if (table.format.delimiter && isUneven(row)) return "uneven";
    if (PUNCTUATION_ONLY.test(name)) return "punctuation";
    return tickets ? undefined : "ticketless";
  }
  return table.rows
    .filter((row) => !(layout.header && row === first))
    .map((row) => {
      const candidate = candidateOf(row, layout);
      candidate.mark = markOf(candidate);
      if (closes && row.line > lastTotal.line) candidate.below = lastTotal;
      return candidate;
    });
}
