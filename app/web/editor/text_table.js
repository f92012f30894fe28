// Plain text and CSV as rows. Where the delimiter is uncertain, this takes the likelier one and
// says so, and the editor asks.

import Papa from "papaparse";
import { demand } from "#sdk/errors.js";
import { isHeadingWord } from "./detection.js";
import { jsonTable, looksLikeJson } from "./json_table.js";
import { clean, filledRows, SAVE_AS } from "./rows.js";

/** @import { FileFormat, RawRow, Table } from "./rows.js" */

/** @type {Record<string, string>} */
export const DELIMITERS = { "\t": "Tabs", ";": "Semicolons", ",": "Commas", "|": "Bars" };
const LONGEST_LINE = 2 ** 16;

/**
 * Matches a quoted cell, with any spaces before it.
 * @param {string} delimiters
 */
const quotedCell = (delimiters) =>
  new RegExp(`(?<![^\\n${delimiters}]) {0,99}"[^"]*(?:""[^"]*)*(?:"|$)`, "g");

/**
 * The characters that may split the rows into cells, likeliest first.
 * @param {string} text
 */
function likelyDelimiters(text) {
  const sample = text.slice(0, 2 ** 19).replace(quotedCell("\t;,|"), "q");
  const lines = sample.split("\n", 2000).filter(clean);
  // Tabs around a line are indentation, unless a whole column is empty.
  const rows = lines.map((line) => line.trim());
  const rowsWith = (/** @type {string} */ delimiter) =>
    rows.filter((row) => row.includes(delimiter)).length;
  const delimiters = ["\t", ";", ","];
  const inHeader = delimiters.filter((delimiter) => {
    const cells = rows[0]?.split(delimiter) ?? [];
    return cells.length > 1 && cells.some(isHeadingWord);
  });
  if (inHeader.length === 1) return inHeader;
  // Spreadsheets put no space after a comma, so "Doe, Jane" is one entry.
  const saved = rows.filter((row) => /,(?! )/.test(row) || rows.length === 1).length;
  const fitting = delimiters.filter(
    (delimiter) => 2 * (delimiter === "," ? saved : rowsWith(delimiter)) > rows.length,
  );
  if (fitting.includes("\t")) return ["\t"];
  const everywhere = fitting.filter((delimiter) => rowsWith(delimiter) === rows.length);
  return everywhere.length === 1 ? everywhere : fitting.reverse();
}

/**
 * @param {string} text
 * @param {string} delimiter
 * @returns {Generator<RawRow>}
 */
function* split(text, delimiter) {
  // Papa Parse sees a quote only at the very start of a cell.
  const unpadded = text.replace(quotedCell(delimiter), (cell) => cell.trimStart());
  /** @type {Papa.ParseResult<string[]>} */
  const { data, errors } = Papa.parse(unpadded, { delimiter, newline: "\n" });
  let line = 1;
  for (const [index, cells] of data.entries()) {
    if (index === errors[0]?.row) throw new Error(`line ${line} has quotes that do not pair up`);
    yield { line, cells };
    line += cells.join("").split("\n").length;
  }
}

/**
 * @param {string[]} lines
 * @returns {Generator<RawRow>}
 */
function* wholeLines(lines) {
  for (const [at, whole] of lines.entries()) {
    const text = clean(whole);
    const open = text.startsWith('"') && text.split('"').length % 2 === 0;
    demand(!open, `line ${at + 1} opens a quote and does not close it on that line`);
    const quoted = /^"([^"]*(?:""[^"]*)*)"$/.exec(text);
    yield { line: at + 1, cells: [quoted?.[1].replaceAll('""', '"') ?? text] };
  }
}

/**
 * @param {string} raw
 * @param {FileFormat} format
 * @returns {Table}
 */
export function textTable(raw, format) {
  let text = `${raw.replaceAll("\ufeff", "").replaceAll("\x1a", "").replace(/\r\n?/g, "\n")}\n`;
  if (format.delimiter === undefined && looksLikeJson(text)) return jsonTable(text);
  const declared = /^"?sep=([\t;,|])"?(?=\n)/i.exec(text);
  text = text.slice(declared?.[0].length);
  const lines = text.split("\n");
  demand(
    lines.every((line) => line.length <= LONGEST_LINE),
    `a line is too long to be an entry; ${SAVE_AS}`,
  );
  const likely = declared ? [declared[1]] : likelyDelimiters(text);
  const delimiter = format.delimiter ?? likely[0] ?? "";
  let rows = filledRows(delimiter ? split(text, delimiter) : wholeLines(lines));
  if (format.oneLine && rows.length === 1) {
    rows = filledRows(rows[0].cells.map((cell, index) => ({ line: index + 1, cells: [cell] })));
  }
  return { rows, format: { delimiter }, delimiterUncertain: likely.length > 1 };
}
