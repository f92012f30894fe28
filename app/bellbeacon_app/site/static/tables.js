// Turns text, CSV, JSON or a workbook into rows, for a list that must not leave the browser.
// A row is { line, cells }. What could be read in two ways is asked about, never guessed.

import { demand } from "./bytes.js";
import { withoutInvisible } from "./lists.js";
import { readWorkbook } from "./workbook.js";

export const UNDECODED = "\ufffd";
const SAVE_AS = "save the list as .xlsx, CSV UTF-8 or plain text";
const DELIMITERS = ["\t", ";", ","];
const QUOTED_CELL = /(?<=^|[\t;,|]) *"[^"]*(?:""[^"]*)*"/gm;

export const ask = (doubt, choice) =>
  new Error(`${doubt}. Under “How to read the list”, ${choice}`);

function clean(cell) {
  if (typeof cell !== "string") return cell ?? "";
  if (!withoutInvisible(cell).trim()) return "";
  return cell
    .replace(/^[\u200b\u2060]+/, "")
    .replace(/[\u200b\u2060]$/, "")
    .trim()
    .replace(/[\u00a0\u202f]/g, " ")
    .normalize("NFC");
}

const filled = (rows) =>
  rows
    .map((row) => ({ ...row, cells: Array.from(row.cells, clean) }))
    .filter(({ cells }) => cells.some(Boolean));

/** Without a mark, UTF-16 shows as a zero in every other byte. */
function unicodeOf(bytes) {
  const start = bytes.subarray(0, 4096);
  const mostlyZero = (side) =>
    start.filter((byte, at) => !byte && at % 2 === side).length > start.length / 4;
  if ((start[0] === 0xff && start[1] === 0xfe) || mostlyZero(1)) return "utf-16le";
  return (start[0] === 0xfe && start[1] === 0xff) || mostlyZero(0) ? "utf-16be" : "utf-8";
}

function decoded(bytes, encoding) {
  const text = new TextDecoder(unicodeOf(bytes)).decode(bytes);
  if (!encoding || !text.includes(UNDECODED)) return text;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw ask(
      `this browser cannot read the file as “${encoding}”`,
      "name another encoding, such as windows-1252",
    );
  }
}

function jsonTable(text) {
  let items;
  try {
    // Numbers stay as they were written.
    items = JSON.parse(
      text.replace(/"(?:[^"\\]|\\.)*"|(-?\d[\d.eE+-]*)/g, (all, number) =>
        number ? `"${number}"` : all,
      ),
    );
  } catch {
    throw ask("this looks like JSON, but is not", "keep each line whole");
  }
  demand(
    Array.isArray(items) && items.every((item) => typeof item === "string"),
    `JSON must be one array of names here; or ${SAVE_AS}`,
  );
  return {
    rows: filled(items.map((item, at) => ({ line: at + 1, cells: [item] }))),
    certain: true,
  };
}

/** The character that parts most rows, if just one does. */
function delimiterOf(text) {
  const lines = text
    .replace(QUOTED_CELL, "q")
    .split("\n")
    .map((line) => line.replace(/^\s+(?=[^\t]*$)/, ""))
    .filter(clean);
  const parted = (mark) => lines.filter((line) => line.includes(mark));
  const fitting = DELIMITERS.filter((mark) => 2 * parted(mark).length > lines.length);
  if (fitting.includes("\t") || !fitting.length) return fitting[0];
  const everywhere = fitting.filter((mark) => parted(mark).length === lines.length);
  if (fitting.length === 1 || everywhere.length === 1) return everywhere[0] ?? fitting[0];
  throw ask(
    "the columns may be parted by commas or by semicolons",
    "choose what parts them, or keep each line whole",
  );
}

function split(text, delimiter) {
  const cell = new RegExp(
    ` *(?:"([^"]*(?:""[^"]*)*)" *|(?![ "])([^${delimiter}\\n]*))([${delimiter}\\n])`,
    "y",
  );
  const rows = [];
  for (let line = 1, row = null; cell.lastIndex < text.length;) {
    const found = cell.exec(text);
    if (!found) throw ask(`line ${line} has quotes that do not pair up`, "keep each line whole");
    if (!row) rows.push((row = { line, cells: [] }));
    row.cells.push(found[1]?.replaceAll('""', '"') ?? found[2]);
    line += found[0].split("\n").length - 1;
    if (found[3] === "\n") row = null;
  }
  return rows;
}

const wholeLines = (text) =>
  text.split("\n").map((whole, at) => {
    const quoted = /^"([^"]*(?:""[^"]*)*)"$/.exec(whole.trim());
    const open = whole.trim().startsWith('"') && whole.split('"').length % 2 === 0;
    demand(!open, `line ${at + 1} opens a quote and does not close it on that line`);
    return { line: at + 1, cells: [quoted?.[1].replaceAll('""', '"') ?? whole] };
  });

function textTable(raw, options) {
  let text = `${raw.replace(/[\ufeff\x1a]/g, "").replace(/\r\n?/g, "\n")}\n`;
  demand(
    !/[\0-\b\x0e-\x19]|^(%PDF-|\{\\rtf|\s*<(\?xml|!doctype|html))/i.test(text.slice(0, 4096)),
    `this is not a list; ${SAVE_AS}`,
  );
  if (!options.wholeLines && /^\s*(\{\s*"|\[\s*["{[]|\[\s*-?\d+\s*,|\[ *\n)/.test(text))
    return jsonTable(text);
  const declared = /^"?sep=([\t;,|])"?(?=\n)/i.exec(text);
  text = text.slice(declared?.[0].length);
  const delimiter =
    !options.wholeLines && (options.delimiter || declared?.[1] || delimiterOf(text));
  return { rows: filled(delimiter ? split(text, delimiter) : wholeLines(text)), delimiter };
}

async function workbookTable(bytes, options, menus) {
  const sheets = await readWorkbook(bytes);
  menus.sheets = [...sheets.keys()];
  const chosen = sheets.size === 1 ? menus.sheets[0] : options.sheet;
  if (!sheets.has(chosen)) throw ask(`the workbook has ${sheets.size} sheets`, "choose the sheet");
  const rows = filled(await sheets.get(chosen)());
  const hidden = rows.find((row) => row.hidden);
  if (hidden && options.hiddenRows === undefined) {
    throw ask(
      `the sheet hides or filters out rows, from line ${hidden.line} on`,
      "say whether hidden rows are entries",
    );
  }
  return { rows: rows.filter((row) => options.hiddenRows || !row.hidden) };
}

/** `data` is pasted text or a file's bytes. Notes a workbook's sheets in `menus`. */
export async function readTable(data, options, menus) {
  if (typeof data === "string") return textTable(data, options);
  const zipped = [0x50, 0x4b, 3, 4].every((byte, at) => data[at] === byte);
  return zipped
    ? workbookTable(data, options, menus)
    : textTable(decoded(data, options.encoding), options);
}
