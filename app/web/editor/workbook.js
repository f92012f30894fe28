// Reads the cells of an .xlsx workbook as text, as lists/workbook_process.py does.

import { BeaconError, demand } from "#sdk/errors.js";

/**
 * @typedef {import("./tables.js").RawRow} RawRow
 * @typedef {{ deflated: boolean, packed: Uint8Array }} Member
 * @typedef {{ bold: boolean, isDate: boolean, digits: number }} Style
 * @typedef {{ strings: string[], styles: Style[], epoch: number }} Book
 * @typedef {object} StoredCell
 * @property {{ attributes: string }} row
 * @property {string} attributes
 * @property {string} text
 * @property {boolean} formula
 */

const MAX_UNPACKED_BYTES = 96 << 20;
const MAX_COLUMNS = 16384;
const DAY_MS = 86_400_000;
const BUILT_IN_DATES = [14, 15, 16, 17, 18, 19, 20, 21, 22, 45, 46, 47];
/** @type {Record<string, string>} */
const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
const DAMAGED = "this is not an .xlsx workbook, or it is damaged; save the list as CSV UTF-8";

/**
 * Each member's method and packed bytes, by name.
 * @param {Uint8Array} bytes
 * @returns {Map<string, Member>}
 */
function members(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const short = (/** @type {number} */ at) => view.getUint16(at, true);
  const long = (/** @type {number} */ at) => view.getUint32(at, true);
  let end = bytes.length - 22;
  while (end >= 0 && long(end) !== 0x06054b50) end--;
  const found = new Map();
  for (
    let at = long(end + 16);
    long(at) === 0x02014b50;
    at += 46 + short(at + 28) + short(at + 30) + short(at + 32)
  ) {
    const name = new TextDecoder().decode(bytes.subarray(at + 46, at + 46 + short(at + 28)));
    const header = long(at + 42);
    const start = header + 30 + short(header + 26) + short(header + 28);
    found.set(name, {
      deflated: short(at + 10) === 8,
      packed: bytes.subarray(start, start + long(at + 20)),
    });
  }
  return found;
}

/**
 * Counts what comes out, since a member's stated size may be a lie.
 * @param {Member} member
 * @param {{ left: number }} room For the whole workbook.
 */
async function unpack({ deflated, packed }, room) {
  const stream = new Blob([/** @type {Uint8Array<ArrayBuffer>} */ (packed)]).stream();
  const reader = (
    deflated ? stream.pipeThrough(new DecompressionStream("deflate-raw")) : stream
  ).getReader();
  const pieces = [];
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    pieces.push(next.value);
    room.left -= next.value.length;
    demand(
      room.left >= 0,
      `the workbook unpacks to over the limit of ${MAX_UNPACKED_BYTES >> 20} MiB`,
    );
  }
  return new Blob(pieces).text();
}

/** @param {string | null} [flag] */
const isOn = (flag) => flag === "1" || flag === "true";

/** @param {string} text */
function parsed(text) {
  demand(!text.includes("<!DOCTYPE"), DAMAGED);
  const xml = new DOMParser().parseFromString(text, "application/xml");
  demand(!all(xml, "parsererror").length, DAMAGED);
  return xml;
}

/**
 * @param {Document | Element | undefined} within
 * @param {string} name
 */
const all = (within, name) => [...(within?.getElementsByTagNameNS("*", name) ?? [])];

/**
 * The tags of a sheet or of its strings, each with the text that follows it. DOMParser takes
 * several times as long over half a million cells.
 * @param {string} xml
 * @returns {Iterable<string[]>} The whole match, the name, the attributes and the text. A closing
 *   tag's name starts with a slash.
 */
function tagsOf(xml) {
  const escaped = (/** @type {string} */ text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");
  const plain = xml
    .replace(/<!--.*?(?:-->|$)|<!\[CDATA\[(.*?)(?:\]\]>|$)/gs, (_, text = "") => escaped(text))
    .replace(/<(\/?)[\w.-]+:/g, "<$1");
  demand(!plain.includes("<!") && /<\/(worksheet|sst)>|<sst[^<>]*\/>/.test(plain), DAMAGED);
  return plain.matchAll(/<(\/?\w+)\b([^<>]*)>([^<]*)/g);
}

/** @param {string} name */
function attribute(name) {
  const pattern = new RegExp(`\\s${name}\\s*=\\s*["']([^"']*)`);
  return (/** @type {string} */ attributes) => pattern.exec(attributes)?.[1];
}

const [placeOf, typeOf, styleOf, hiddenOf] = ["r", "t", "s", "hidden"].map(attribute);

/**
 * Besides XML's escapes, a workbook has its own: a carriage return is stored as _x000D_.
 * @param {string} text
 */
const unescaped = (text) =>
  text
    .replace(/&(?:#(x?)([\da-f]+)|(\w+));/gi, (_, hex, code, name) =>
      name ? (ENTITIES[name] ?? "\ufffd") : String.fromCodePoint(parseInt(code, hex ? 16 : 10)),
    )
    .replace(/_x([0-9A-Fa-f]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)));

/**
 * The shared strings, or a sheet's cells. Japanese text's readings, in `rPh`, are left out.
 * @param {string} xml
 * @returns {Generator<StoredCell>}
 */
function* storedCells(xml) {
  let [row, inReading] = [{ attributes: "" }, false];
  /** @type {StoredCell} */
  let cell = { row, attributes: "", text: "", formula: false };
  for (const [, name, attributes, text] of tagsOf(xml)) {
    const empty = attributes.endsWith("/");
    if (name === "row") row = { attributes };
    if (name === "c" || name === "si") cell = { row, attributes, text: "", formula: false };
    if (name === "f") cell.formula = true;
    if (name.endsWith("rPh")) inReading = name === "rPh" && !empty;
    if ((name === "v" || name === "t") && !empty && !inReading) cell.text += text;
    if (name === "/c" || name === "/si" || (empty && (name === "c" || name === "si"))) yield cell;
  }
}

/**
 * @param {Document | undefined} xml
 * @returns {Style[]}
 */
function stylesOf(xml) {
  const codes = new Map(
    all(xml, "numFmt").map((each) => [
      each.getAttribute("numFmtId"),
      each.getAttribute("formatCode"),
    ]),
  );
  const fonts = all(all(xml, "fonts")[0], "font");
  return all(all(xml, "cellXfs")[0], "xf").map((style) => {
    const id = style.getAttribute("numFmtId");
    const code = codes.get(id) ?? "";
    const [bold] = all(fonts[Number(style.getAttribute("fontId"))], "b");
    const bare = code.slice(0, 200).replace(/".*?"|\[.*?\]|[\\_]./g, "");
    return {
      bold: Boolean(bold) && !["0", "false"].includes(bold.getAttribute("val") ?? ""),
      isDate: code ? /[dmhys]/i.test(bare) : BUILT_IN_DATES.includes(Number(id)),
      // Ticket numbers such as 0042 are often a format, not text.
      digits: /^0+$/.test(code) ? Math.min(code.length, 30) : 0,
    };
  });
}

/**
 * @param {string} stored
 * @param {Style | undefined} style
 * @param {number} epoch
 */
function numberText(stored, style, epoch) {
  const value = Number(stored);
  if (style?.isDate) {
    const date = new Date(epoch + Math.round((value * DAY_MS) / 1000) * 1000);
    if (!(value >= 0 && date.getUTCFullYear() < 10_000)) return "#VALUE!";
    const [day, time] = date.toISOString().slice(0, 19).split("T");
    if (value < 1) return time;
    return time === "00:00:00" ? day : `${day} ${time}`;
  }
  if (/^\d+$/.test(stored)) return stored.padStart(style?.digits ?? 0, "0");
  if (Number.isSafeInteger(value)) return `${value}`.padStart(style?.digits ?? 0, "0");
  // Beyond 2⁵³ a float's last digits are not those that were typed.
  const kept = Number(value.toPrecision(15));
  return Number.isInteger(value) ? kept.toExponential().toUpperCase() : `${kept}`;
}

/**
 * @param {StoredCell} cell
 * @param {Style | undefined} style
 * @param {Book} book
 */
function cellText({ attributes, text, formula }, style, { strings, epoch }) {
  const type = typeOf(attributes) ?? "n";
  // A formula whose result is empty text has been calculated.
  if (!text) return formula && type !== "str" ? "#UNCALCULATED!" : "";
  if (type === "s") return strings[Number(text)] ?? "#REF!";
  if (type === "b") return text === "1" ? "TRUE" : "FALSE";
  return type === "n" ? numberText(text.trim(), style, epoch) : unescaped(text);
}

/**
 * @param {string} sheet
 * @param {Book} book
 */
function rowsOf(sheet, book) {
  /** @type {RawRow[]} */
  const rows = [];
  let [stored, column] = [{}, 0];
  for (const cell of storedCells(sheet)) {
    if (cell.row !== stored) {
      [stored, column] = [cell.row, 0];
      const line = Number(placeOf(cell.row.attributes) ?? (rows.at(-1)?.line ?? 0) + 1);
      rows.push({ line, cells: [], bold: true, hidden: isOn(hiddenOf(cell.row.attributes)) });
    }
    const letters = [...(placeOf(cell.attributes) ?? "").replace(/\d+/, "")];
    column = letters.reduce((sum, each) => 26 * sum + parseInt(each, 36) - 9, 0) || column + 1;
    demand(column <= MAX_COLUMNS, DAMAGED);
    const style = book.styles[Number(styleOf(cell.attributes) ?? 0)];
    const [text, row] = [cellText(cell, style, book), rows[rows.length - 1]];
    if (!text) continue;
    row.cells[column - 1] = text;
    row.bold &&= Boolean(style?.bold);
  }
  return rows;
}

/** @param {Uint8Array} bytes */
async function sheetsOf(bytes) {
  const [parts, room] = [members(bytes), { left: MAX_UNPACKED_BYTES }];
  const text = async (/** @type {string} */ name) => {
    const member = parts.get(name);
    return member ? unpack(member, room) : "";
  };
  const xml = async (/** @type {string} */ name) =>
    parts.has(name) ? parsed(await text(name)) : undefined;
  const links = all(await xml("xl/_rels/workbook.xml.rels"), "Relationship");
  const target = (/** @type {string} */ name, /** @type {RegExp | string} */ wanted) => {
    const fits = (/** @type {string} */ value) =>
      typeof wanted === "string" ? value === wanted : wanted.test(value);
    const link = links.find((each) => fits(each.getAttribute(name) ?? ""));
    const path = link?.getAttribute("Target") ?? "";
    return path.startsWith("/") ? path.slice(1) : `xl/${path}`;
  };
  const workbook = await xml("xl/workbook.xml");
  demand(workbook, DAMAGED);
  const from1904 = isOn(all(workbook, "workbookPr")[0]?.getAttribute("date1904"));
  const shared = await text(target("Type", /\/sharedStrings$/));
  const book = {
    strings: shared ? Array.from(storedCells(shared), (each) => unescaped(each.text)) : [],
    styles: stylesOf(await xml(target("Type", /\/styles$/))),
    epoch: from1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, 30),
  };
  /** @type {Map<string, () => RawRow[]>} */
  const sheets = new Map();
  for (const sheet of all(workbook, "sheet")) {
    if (sheet.getAttribute("state")?.toLowerCase().includes("hidden")) continue;
    const id = [...sheet.attributes].find((each) => each.localName === "id")?.value ?? "";
    const stored = await text(target("Id", id));
    if (/<(\w+:)?sheetData[ >]/.test(stored) && /<(\w+:)?(v|is|f)[ >]/.test(stored)) {
      sheets.set(sheet.getAttribute("name") ?? "", () => rowsOf(stored, book));
    }
  }
  return sheets;
}

/**
 * For each visible sheet that is not empty, by name, a function that gives its rows.
 * @param {Uint8Array} bytes
 */
export const readWorkbook = (bytes) =>
  sheetsOf(bytes).catch((error) => {
    // Reading past the end of a damaged file throws errors that would tell the organiser nothing.
    throw error instanceof BeaconError ? error : new Error(DAMAGED);
  });
