// Turns text, CSV, JSON or a workbook into rows. Where a file can be read in two ways, this takes
// the likelier and says so, for the organiser to be asked.

import { withoutInvisible } from "#sdk/core/lists.js";
import { demand } from "#sdk/errors.js";
import { likelyCodePages } from "./code_pages.js";
import { isHeadingWord } from "./detection.js";
import { readWorkbook } from "./workbook.js";

/**
 * @typedef {{ line: number, cells: string[], hidden?: boolean, bold?: boolean }} RawRow
 * @typedef {RawRow & { filled: number }} Row
 *
 * @typedef {object} FileFormat How the file was saved, as far as the organiser has said.
 * @property {string} [encoding]
 * @property {string} [delimiter] Empty for whole lines.
 * @property {string} [sheet]
 *
 * @typedef {object} Table
 * @property {Row[]} rows Those that are not blank.
 * @property {FileFormat} saving What it was read with.
 * @property {boolean} [header] Where the kind of file settles it.
 * @property {boolean} [delimiterInDoubt]
 * @property {import("./code_pages.js").CodePage[]} [codePages] If it is not Unicode.
 * @property {string[]} [sheets]
 */

export const UNDECODED = "\ufffd";
/** @type {Record<string, string>} */
export const DELIMITERS = { "\t": "Tabs", ";": "Semicolons", ",": "Commas", "|": "Bars" };
const SAVE_AS = "save the list as .xlsx, CSV UTF-8 or plain text";
const MAX_FILE_BYTES = 16 << 20;
const MOST_ROWS = 2 ** 18;
const MOST_CELLS = 2 ** 22;
const LONGEST_LINE = 2 ** 16;
const LONGEST_COMPOSED = 300;
const QUOTED_CELL = /(?<![^\n\t;,|]) {0,99}"[^"]*(?:""[^"]*)*(?:"|$)/g;
const NOT_A_LIST = /^(%PDF-|\{\\rtf|\s*(<(\?xml|!doctype|html|table|[uo]l)\b|begin:vcard))/i;
const JSON_START = /^(\s*(\/\/|#).*\n)*\s*(\{\s*"|\[\s*["{[]|\[\s*-?\d+\s*,|\[ *\n)/;
const CONTROL = /(?![\t-\r\u007f-\u009f])\p{Cc}/u;

/**
 * A cell of slips.csv or of a draw's results, without the ' that keeps a spreadsheet from running it.
 * @param {string} text
 */
export const unguarded = (text) => text.replace(/(^|[;\t\r\n])'(?=\s*"*\s*[=+@-])/g, "$1");

/** @param {string} [cell] */
function clean(cell = "") {
  if (/^[ -~]*$/.test(cell)) return cell.trim();
  if (!withoutInvisible(cell).trim()) return "";
  const text = (/[^\s\u200b\u2060](.*[^\s\u200b\u2060])?/s.exec(cell)?.[0] ?? "").replace(
    /[\u00a0\u202f]/g,
    " ",
  );
  return text.length > LONGEST_COMPOSED ? text : text.normalize("NFC");
}

/** @param {Iterable<RawRow>} raw */
function filled(raw) {
  /** @type {Row[]} */
  const rows = [];
  let size = 0;
  for (const { line, cells: given, hidden, bold } of raw) {
    const cells = Array.from(given, clean);
    const count = cells.filter(Boolean).length;
    if (!count) continue;
    rows.push({ line, cells, hidden, bold, filled: count });
    size += cells.length;
    demand(rows.length <= MOST_ROWS, "the file has too many rows to be a list");
    demand(size <= MOST_CELLS, "the file has too many cells; delete some columns");
  }
  return rows;
}

/** @param {Uint8Array} bytes */
function unicodeText(bytes) {
  const mark = bytes.subarray(0, 4).join();
  if (mark === "255,254,0,0" || mark === "0,0,254,255") {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return Array.from({ length: bytes.length >> 2 }, (_, at) => {
      const point = view.getUint32(4 * at, bytes[0] === 255);
      return point > 0x10ffff ? UNDECODED : String.fromCodePoint(point);
    }).join("");
  }
  // Without a mark, UTF-16 shows as a zero in every other byte.
  const start = bytes.subarray(0, 4096);
  const mostlyZero = (/** @type {number} */ side) =>
    start.filter((byte, at) => !byte && at % 2 === side).length > start.length / 4;
  let encoding = "utf-8";
  if (mark.startsWith("255,254") || mostlyZero(1)) encoding = "utf-16le";
  if (mark.startsWith("254,255") || mostlyZero(0)) encoding = "utf-16be";
  return new TextDecoder(encoding).decode(bytes);
}

/**
 * @param {string} text
 * @returns {Table | null} Null if it is not JSON after all.
 */
function jsonTable(text) {
  let items;
  try {
    // Numbers stay as they were written.
    const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"?|(-?\d[\d.eE+-]*)/g;
    items = JSON.parse(text.replace(tokens, (all, number) => (number ? `"${number}"` : all)));
  } catch {
    return null;
  }
  const arrays = Array.isArray(items) ? [items] : Object.values(items).filter(Array.isArray);
  demand(arrays.length === 1, "a list in JSON must be one array");
  /** @type {any[]} */
  let rows = arrays[0];
  let header = rows.some(Array.isArray) ? undefined : false;
  if (rows.length && rows.every((item) => item?.constructor === Object)) {
    const keys = [...new Set(rows.flatMap(Object.keys))];
    demand(keys.length * rows.length <= MOST_CELLS, "the file has too many values to be a list");
    [rows, header] = [[keys, ...rows.map((item) => keys.map((key) => item[key]))], true];
  }
  const cell = (/** @type {unknown} */ value) =>
    typeof (value ?? "") === "string" ? `${value ?? ""}` : "#VALUE!";
  const raw = rows.map((item, at) => ({
    line: header ? at : at + 1,
    cells: (Array.isArray(item) ? item : [item]).map(cell),
  }));
  return { rows: filled(raw), saving: {}, header };
}

/**
 * The characters that may part the rows into cells, likeliest first.
 * @param {string} text
 */
function likelyDelimiters(text) {
  const sample = text.slice(0, 2 ** 19).replace(QUOTED_CELL, "q");
  const lines = sample.split("\n", 2000).filter(clean);
  // Tabs around a line are indentation, unless a whole column is empty.
  const rows = lines.map((line) => line.trim());
  const parted = (/** @type {string} */ mark) => rows.filter((row) => row.includes(mark)).length;
  const marks = ["\t", ";", ","];
  const ofHeadings = marks.filter((mark) => {
    const cells = rows[0]?.split(mark) ?? [];
    return cells.length > 1 && cells.some(isHeadingWord);
  });
  if (ofHeadings.length === 1) return ofHeadings;
  // A comma with a space after it is how people write, not how spreadsheets save.
  const saved = rows.filter((row) => /,(?! )/.test(row) || rows.length === 1).length;
  const fitting = marks.filter((mark) => 2 * (mark === "," ? saved : parted(mark)) > rows.length);
  if (fitting.includes("\t")) return ["\t"];
  const everywhere = fitting.filter((mark) => parted(mark) === rows.length);
  return everywhere.length === 1 ? everywhere : fitting.reverse();
}

/**
 * @param {string} text
 * @param {string} delimiter
 * @returns {Generator<RawRow>}
 */
function* split(text, delimiter) {
  const cell = new RegExp(
    ` *(?:"([^"]*(?:""[^"]*)*)" *|(?![ "])([^${delimiter}\\n]*))([${delimiter}\\n])`,
    "y",
  );
  let line = 1;
  /** @type {RawRow} */
  let row = { line, cells: [] };
  while (cell.lastIndex < text.length) {
    const found = cell.exec(text);
    if (!found) throw new Error(`line ${line} has quotes that do not pair up`);
    row.cells.push(found[1]?.replaceAll('""', '"') ?? found[2]);
    if (found[1]) line += found[1].split("\n").length - 1;
    if (found[3] === "\n") {
      yield row;
      row = { line: ++line, cells: [] };
    }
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
 * @param {FileFormat} saving
 * @returns {Table}
 */
function textTable(raw, saving) {
  let text = `${raw.replaceAll("\ufeff", "").replaceAll("\x1a", "").replace(/\r\n?/g, "\n")}\n`;
  if (saving.delimiter === undefined && JSON_START.test(text.slice(0, 4096))) {
    const table = jsonTable(text);
    if (table) return table;
    throw new Error(`this looks like JSON, but is not; mend it, or ${SAVE_AS}`);
  }
  const declared = /^"?sep=([\t;,|])"?(?=\n)/i.exec(text);
  text = text.slice(declared?.[0].length);
  const lines = text.split("\n");
  demand(
    lines.every((line) => line.length <= LONGEST_LINE),
    `a line is too long to be an entry; ${SAVE_AS}`,
  );
  const likely = declared ? [declared[1]] : likelyDelimiters(text);
  const delimiter = saving.delimiter ?? likely[0] ?? "";
  const rows = filled(delimiter ? split(text, delimiter) : wholeLines(lines));
  return { rows, saving: { delimiter }, delimiterInDoubt: likely.length > 1 };
}

/**
 * @param {Uint8Array} bytes
 * @param {FileFormat} saving
 * @returns {Table}
 */
function textFileTable(bytes, saving) {
  const text = unicodeText(bytes);
  const start = text.slice(0, 4096).replaceAll("\x1a", "");
  demand(
    !CONTROL.test(start.replaceAll("\x1b", "")) && !NOT_A_LIST.test(start),
    `this kind of file cannot be read; ${SAVE_AS}`,
  );
  // With more letters whole than lost, it is Unicode all the same, and its damaged rows are marked.
  const lost = text.split(UNDECODED).length - 1;
  const isOld = lost > 0 && 2 * lost >= text.replace(/[ -~\s]+/g, "").length;
  const codePages = isOld ? likelyCodePages(bytes, navigator.languages) : [];
  if (!codePages.length) return textTable(text, saving);
  const encoding = saving.encoding ?? codePages[0].encoding;
  const table = textTable(new TextDecoder(encoding).decode(bytes), saving);
  return { ...table, codePages, saving: { ...table.saving, encoding } };
}

/** @param {File} file */
export async function bytesOf(file, most = MAX_FILE_BYTES) {
  demand(file.size <= most, `the file is over the limit of ${most >> 20} MiB`);
  return new Uint8Array(await file.arrayBuffer());
}

/**
 * @param {Uint8Array | string} data A file's bytes, or pasted text.
 * @param {FileFormat} [saving]
 * @returns {Promise<Table>}
 */
export async function readTable(data, saving = {}) {
  if (typeof data === "string") return textTable(data, saving);
  if (data.subarray(0, 4).join() !== "80,75,3,4") return textFileTable(data, saving);
  const sheets = await readWorkbook(data);
  const sheet = saving.sheet ?? [...sheets.keys()][0];
  const rows = filled(sheets.get(sheet)?.() ?? []);
  return { rows, saving: { sheet }, sheets: [...sheets.keys()] };
}
