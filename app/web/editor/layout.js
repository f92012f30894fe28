// Finds a table's headings and names, and marks the rows that may not be entrants.
// It makes the choices of lists/layout.py, but shows its doubts where that one refuses.

import { MAX_WEIGHT } from "#sdk/core/lists.js";
import * as signs from "./detection.js";
import { UNDECODED, unguarded } from "./tables.js";

/**
 * @typedef {import("./tables.js").Row} Row
 * @typedef {import("./tables.js").Table} Table
 *
 * @typedef {object} Layout Columns count from 0.
 * @property {number} top The row that may hold the headings.
 * @property {boolean} header Whether it does.
 * @property {boolean} headerInDoubt
 * @property {boolean} [headerSaid] Whether that is the organiser's word.
 * @property {number[]} used The columns that are not empty.
 * @property {number[]} columns Those of the names.
 * @property {number | null} weights
 * @property {number[]} mergeBy
 *
 * @typedef {object} Candidate A row, as it would be entered.
 * @property {Row} row
 * @property {string} name
 * @property {number} tickets
 * @property {string} identity What it has in the columns to merge by.
 * @property {keyof typeof MARKS} [mark]
 * @property {string} [fault] Why it cannot be entered at all.
 * @property {Row} [below] The last total, if this row comes after it.
 */

/** Why a row starts ticked out. With `asks`, the organiser has to confirm that. */
export const MARKS = {
  title: { says: "above the headings" },
  headings: { says: "the headings again" },
  total: { says: "a total" },
  ticketless: { says: "no tickets" },
  maybeTotal: { says: "may be a total", asks: true },
  hidden: { says: "hidden in the sheet", asks: true },
  uneven: { says: "may be cut at a comma or semicolon", asks: true },
  drawn: { says: "only punctuation", asks: true },
  fault: { says: "cannot be entered", asks: true },
};
const TITLE_ROWS = 30;
const ROWS_COMPARED = 200;
const MOST_COLUMNS = 200;
// "1,000" and "1.000" are a thousand in one country and 1 in the next.
const WHOLE = /^([\d０-９]{1,12}|\d{1,3}(?: \d{3}){1,3})(?:[.,]00?)?$/;
const DRAWN = /^([[\]{}]+,?|```\w*|[-=_*|+: ]{3,})$/;

/**
 * NaN unless it is a whole number, which may be in the wide digits of East Asian keyboards.
 * @param {string} text
 */
const ticketsIn = (text) => Number(WHOLE.exec(text)?.[1].normalize("NFKC").replaceAll(" ", ""));

/**
 * @param {Row} row
 * @param {number[]} columns
 */
export const textAt = (row, columns) =>
  columns
    .map((column) => row.cells[column])
    .filter(Boolean)
    .join(" ");

/** @param {Row[]} rows */
export function usedColumns(rows) {
  /** @type {Set<number>} */
  const used = new Set();
  for (const { cells } of rows) {
    for (let at = 0; at < cells.length; at++) if (cells[at]) used.add(at);
  }
  return [...used].sort((one, other) => one - other).slice(0, MOST_COLUMNS);
}

/**
 * Where the table starts: at headings that are wider than all above them, or else at once.
 * `sure` is false where only the rows' shapes suggest a title.
 * @param {Row[]} rows
 */
function topOf(rows) {
  let widest = 0;
  for (const [top, row] of rows.slice(0, TITLE_ROWS).entries()) {
    if (row.filled > widest && signs.holdsHeadings(row, rows.slice(top + 1, top + TITLE_ROWS))) {
      if (row.filled > 1 || rows.slice(top + 1, top + 6).every((each) => each.filled === 1)) {
        return { top, sure: true };
      }
    }
    widest = Math.max(widest, row.filled);
  }
  const below = rows.slice(1, ROWS_COMPARED);
  const isHeadings = (/** @type {Row} */ row) =>
    `${row.cells}` !== `${rows[0].cells}` && row.cells.filter(Boolean).every(signs.isHeadingWord);
  const later = below.slice(0, 5).findIndex(isHeadings) + 1;
  const titled = rows[0].filled === 1 && below.length > 1 && below.every((row) => row.filled > 1);
  const top = later || Number(titled);
  return { top, sure: !top };
}

/**
 * The columns whose headings say that they hold names, or else the first with letters in it.
 * @param {Row[]} rows
 * @param {number[]} used
 */
function likelyNames([first, ...below], used) {
  const heading = (/** @type {number} */ column) => first.cells[column] ?? "";
  const called = (/** @type {RegExp} */ words) =>
    used.find((column) => words.test(signs.headingKey(heading(column)).replace(/^your/, "")));
  const [given, family] = [called(signs.GIVEN_NAME), called(signs.FAMILY_NAME)];
  if (given !== undefined && family !== undefined) return [given, family];
  const hasWords = (/** @type {number} */ column) => {
    const cells = (below.length ? below : [first]).map((row) => row.cells[column] ?? "");
    return (
      2 * cells.filter((text) => /^[^@\d]*\p{L}[^@\d]*$/u.test(text.slice(0, 200))).length >
      cells.length
    );
  };
  const mentions = (/** @type {number} */ column) =>
    signs.wordsOf(heading(column)).some((word) => signs.NAME.test(word));
  // A form's export starts with the time of each answer.
  const timeless = used.find((column) => signs.headingKey(heading(column)) !== "timestamp");
  return [called(signs.NAME) ?? used.find(mentions) ?? used.find(hasWords) ?? timeless ?? used[0]];
}

/**
 * @param {Row[]} rows
 * @param {number} column
 */
function standsOut([first, ...below], column) {
  if (first.bold && below.length && !below.slice(0, TITLE_ROWS).some((row) => row.bold))
    return true;
  const texts = [first, ...below].map((row) => row.cells[column] ?? "");
  if (signs.looksLikeHeading(texts[0], texts.slice(1))) return true;
  // Whole lines may be the rows of a table.
  const [top, ...parts] = texts.map((text) => text.slice(0, 1000).split(/[,;|] */));
  if (top.length === 1 || parts.some((each) => each.length !== top.length)) return false;
  return top.some((text, at) =>
    signs.looksLikeHeading(
      text.trim(),
      parts.map((each) => each[at].trim()),
    ),
  );
}

/**
 * What the table looks like, before the organiser has chosen anything.
 * @param {Table} table
 * @returns {Layout}
 */
export function likelyLayout(table) {
  const { top, sure } = table.header === undefined ? topOf(table.rows) : { top: 0, sure: true };
  const used = usedColumns(table.rows.slice(top));
  const rows = table.rows.slice(top, top + ROWS_COMPARED);
  const columns = likelyNames(rows, used);
  const layout = { top, used, columns, weights: null, mergeBy: [] };
  if (table.header !== undefined) return { ...layout, header: table.header, headerInDoubt: false };
  const [first, ...below] = rows;
  const cell = first.cells[columns[0]] ?? "";
  const odd = used.filter((column) => standsOut(rows, column));
  // "Email" may be Ada's answer, so one such word counts only above the names.
  const worded =
    odd.includes(columns[0]) &&
    (signs.isHeadingWord(cell) || (used.length > 1 && (signs.namesPeople(cell) || odd.length > 1)));
  const certain =
    sure &&
    worded &&
    (used.length > 1 ||
      !below.slice(0, 5).some((row) => signs.isHeadingWord(textAt(row, columns))));
  const possible = odd.length > 0 || top > 0;
  return { ...layout, header: possible, headerInDoubt: !certain && (possible || used.length > 1) };
}

/**
 * @param {Table} table
 * @param {Layout} layout
 * @param {number} column
 * @returns {string} Empty if it has none.
 */
export const headingOf = (table, { header, top }, column) =>
  (header && table.rows[top].cells[column]) || "";

/**
 * @param {Row} row
 * @param {number[]} columns
 */
export function faultIn(row, columns) {
  const text = textAt(row, columns);
  if (text.includes("#") && columns.some((at) => signs.CELL_ERROR.test(row.cells[at] ?? ""))) {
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
  const tickets = ticketsIn(written);
  let fault = name ? (faultIn(row, columns) ?? faultIn(row, mergeBy)) : "no name";
  if (!(tickets <= MAX_WEIGHT)) fault ??= "no whole number of tickets";
  if (signs.ROUNDED.test(identity)) fault ??= "a rounded number to merge by";
  return { row, name, tickets, identity, mark: undefined, fault, below: undefined };
}

/**
 * Every row but the headings.
 * @param {Table} table
 * @param {Layout} layout
 * @returns {Candidate[]}
 */
export function markRows(table, layout) {
  const start = layout.header ? layout.top : 0;
  const first = table.rows[start];
  const repeatsFirst = (/** @type {Row} */ { cells, filled }) =>
    filled === first.filled && cells.every((cell, at) => cell === (first.cells[at] ?? ""));
  // Files that were joined repeat their headings, and not always all of them.
  const nameIn = (/** @type {Row} */ { cells }) => (cells[layout.columns[0]] ?? "").toLowerCase();
  const usual = signs.isHeadingWord(nameIn(first)) && nameIn(first);
  const isHeadings = (/** @type {Row} */ row) =>
    layout.header && (repeatsFirst(row) || nameIn(row) === usual);
  const body = table.rows.slice(start).filter((row) => !isHeadings(row));
  const totals = signs.totalsAmong(table.header === undefined ? body : [], layout.columns);
  const lastTotal = [...totals.keys()].at(-1);
  // A total above all the entrants ends nothing.
  const closes = lastTotal && body.some((row) => row.line < lastTotal.line && !totals.has(row));
  // A row with a cell too many has an unquoted delimiter in it.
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
    if (table.saving.delimiter && isUneven(row)) return "uneven";
    if (DRAWN.test(name)) return "drawn";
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

/**
 * A column that looks like tickets, if none is chosen.
 * @param {Table} table
 * @param {Layout} layout
 */
export function unusedTickets(table, layout) {
  if (layout.weights !== null) return undefined;
  return layout.used.find((column) => {
    if (layout.columns.includes(column)) return false;
    if (!signs.namesTickets(headingOf(table, layout, column))) return false;
    const cells = table.rows.slice(layout.top + 1).map((row) => row.cells[column]);
    const values = [...new Set(cells)].filter(Boolean);
    // A form's choices read "3 tickets for $12", and equal orders add up to unequal tickets.
    const counts = values.filter((text) => ticketsIn(text.split(" ", 1)[0]) >= 0);
    return (values.length > 1 || layout.mergeBy.length > 0) && 2 * counts.length > values.length;
  });
}

/**
 * The names in a plain list, in a table with the list's own headings, or in a draw's results.
 * @param {Table} file
 * @param {Table} table
 * @param {Layout} layout
 */
export function namesToExclude({ rows }, table, layout) {
  if (!rows.length) return [];
  const top = rows[0].cells.map(signs.headingKey);
  const own = [layout.mergeBy, layout.columns].map((columns) =>
    columns.map((column) => signs.headingKey(headingOf(table, layout, column))),
  );
  const ways = [...own, ["entry"]]
    .filter((keys) => keys.length && keys.every((key) => key && top.includes(key)))
    .map((keys) => keys.map((key) => top.indexOf(key)));
  let headed = true;
  if (!ways.length) {
    ways.push(usedColumns(rows));
    if (ways[0].length > 1) throw new Error("it has several columns; keep only the names");
    headed = signs.isHeadingWord(textAt(rows[0], ways[0]));
  }
  // A winner who gave no e-mail address still has a name.
  const nameIn = (/** @type {Row} */ row) => ways.map((way) => textAt(row, way)).find(Boolean);
  return rows.slice(headed ? 1 : 0).flatMap((row) => unguarded(nameIn(row) ?? "") || []);
}
