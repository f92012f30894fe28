// Reads the cells of an .xlsx workbook as text. Python's lists/workbook_table.py does the same.

import { strFromU8, unzipSync } from "fflate";
import { BeaconError, demand } from "#sdk/errors.js";
import { UNCALCULATED } from "./rows.js";

/**
 * @import { RawRow } from "./rows.js"
 * @typedef {{ bold: boolean, isDate: boolean, digits: number }} Style
 * @typedef {{ strings: string[], styles: Style[], epoch: number, recalculates: boolean }} Book
 */

const MAX_UNPACKED_BYTES = 96 << 20;
const MAX_COLUMNS = 16384;
const DAY_MS = 86_400_000;
const BUILT_IN_DATES = [14, 15, 16, 17, 18, 19, 20, 21, 22, 45, 46, 47];
const DAMAGED = "this is not an .xlsx workbook, or it is damaged; save the list as CSV UTF-8";

/**
 * The archive's XML files by name. fflate keeps no more of a file than its stated size.
 * @param {Uint8Array} bytes
 */
function unpack(bytes) {
  let size = 0;
  return unzipSync(bytes, {
    filter: ({ name, originalSize }) => {
      if (!/\.(xml|rels)$/.test(name)) return false;
      size += originalSize;
      demand(size <= MAX_UNPACKED_BYTES, "the workbook unpacks to over the limit of 96 MiB");
      return true;
    },
  });
}

/**
 * @param {Document | Element | undefined} within
 * @param {string} name
 */
const all = (within, name) => [...(within?.getElementsByTagNameNS("*", name) ?? [])];

/**
 * Much faster than `all` or `children` over the many cells of a sheet.
 * @param {Element | undefined} parent
 * @param {string} name
 */
function childrenNamed(parent, name) {
  const found = [];
  for (let child = parent?.firstElementChild; child; child = child.nextElementSibling) {
    if (child.localName === name) found.push(child);
  }
  return found;
}

/** @param {string} text */
function parseXml(text) {
  demand(!text.includes("<!DOCTYPE"), DAMAGED);
  const xml = new DOMParser().parseFromString(text, "application/xml");
  demand(!xml.querySelector("parsererror"), DAMAGED);
  return xml;
}

/** @param {string | null} [flag] */
const isOn = (flag) => flag === "1" || flag === "true";

/**
 * A workbook stores some characters as UTF-16 escapes, such as _x000D_.
 * @param {string} text
 */
const unescaped = (text) =>
  text.replace(/_x([0-9A-Fa-f]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)));

/**
 * A string's text and formatted runs, without the phonetic readings of Japanese text.
 * @param {Element | undefined} string
 */
function stringText(string) {
  const parts = [string, ...childrenNamed(string, "r")].flatMap((each) => childrenNamed(each, "t"));
  return unescaped(parts.map((part) => part.textContent).join(""));
}

/**
 * @param {Document | undefined} xml
 * @returns {Style[]}
 */
function stylesOf(xml) {
  // Conditional formats have `numFmt` and `font` elements of their own, whose ids may clash.
  const section = (/** @type {string} */ name, /** @type {string} */ item) =>
    childrenNamed(all(xml, name)[0], item);
  const codes = new Map(
    section("numFmts", "numFmt").map((each) => [
      each.getAttribute("numFmtId"),
      each.getAttribute("formatCode"),
    ]),
  );
  const fonts = section("fonts", "font");
  return section("cellXfs", "xf").map((style) => {
    const id = style.getAttribute("numFmtId");
    const code = codes.get(id) ?? "";
    const [bold] = all(fonts[Number(style.getAttribute("fontId"))], "b");
    const withoutLiterals = code.slice(0, 200).replace(/".*?"|\[.*?\]|[\\_]./g, "");
    return {
      bold: Boolean(bold) && !["0", "false"].includes(bold.getAttribute("val") ?? ""),
      isDate: code ? /[dmhys]/i.test(withoutLiterals) : BUILT_IN_DATES.includes(Number(id)),
      // The zeros of a ticket number such as 0042 often come from the cell's format.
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

/** @param {Element} cell */
const storedValue = (cell) => childrenNamed(cell, "v")[0]?.textContent ?? "";

/**
 * @param {Element} cell
 * @param {Style | undefined} style
 * @param {Book} book
 */
function cellText(cell, style, { strings, epoch }) {
  const type = cell.getAttribute("t") ?? "n";
  if (type === "inlineStr") return stringText(childrenNamed(cell, "is")[0]);
  const value = storedValue(cell);
  if (!value) return "";
  if (type === "s") return strings[Number(value)] ?? "#REF!";
  if (type === "b") return value === "1" ? "TRUE" : "FALSE";
  return type === "n" ? numberText(value.trim(), style, epoch) : unescaped(value);
}

/**
 * A program that cannot calculate saves a formula with no result, or with a placeholder 0. A 0 is
 * taken as real if the workbook does not ask to be recalculated, and another formula in the sheet
 * has a different result.
 * @param {Element} sheetData
 * @param {Book} book
 */
function uncalculatedCells(sheetData, { recalculates }) {
  const cells = all(sheetData, "f").map((each) => /** @type {Element} */ (each.parentElement));
  const empty = cells.filter((cell) => !storedValue(cell) && cell.getAttribute("t") !== "str");
  const zero = cells.filter((cell) => ["0", "0.0"].includes(storedValue(cell)));
  const calculated = !recalculates && empty.length + zero.length < cells.length;
  return new Set(calculated ? empty : [...empty, ...zero]);
}

/**
 * From 1, or 0 if the cell does not state its position.
 * @param {Element} cell
 */
function columnOf(cell) {
  const letters = [...(cell.getAttribute("r") ?? "").replace(/\d+/, "")];
  return letters.reduce((sum, letter) => 26 * sum + parseInt(letter, 36) - 9, 0);
}

/**
 * @param {string} sheet
 * @param {Book} book
 * @returns {Generator<RawRow>}
 */
function* rowsOf(sheet, book) {
  const [sheetData] = childrenNamed(parseXml(sheet).documentElement, "sheetData");
  const uncalculated = uncalculatedCells(sheetData, book);
  let line = 0;
  for (const row of childrenNamed(sheetData, "row")) {
    line = Number(row.getAttribute("r") ?? line + 1);
    const cells = [];
    let [column, bold] = [0, true];
    for (const cell of childrenNamed(row, "c")) {
      column = columnOf(cell) || column + 1;
      demand(column <= MAX_COLUMNS, DAMAGED);
      const style = book.styles[Number(cell.getAttribute("s"))];
      const text = uncalculated.has(cell) ? UNCALCULATED : cellText(cell, style, book);
      if (!text) continue;
      cells[column - 1] = text;
      bold &&= Boolean(style?.bold);
    }
    yield { line, cells, bold, hidden: isOn(row.getAttribute("hidden")) };
  }
}

/** @param {Uint8Array} bytes */
function sheetsOf(bytes) {
  const files = unpack(bytes);
  const text = (/** @type {string} */ name) => (files[name] ? strFromU8(files[name]) : "");
  const xml = (/** @type {string} */ name) => (files[name] ? parseXml(text(name)) : undefined);
  const links = all(xml("xl/_rels/workbook.xml.rels"), "Relationship");
  const target = (/** @type {(link: Element) => unknown} */ wanted) => {
    const path = links.find(wanted)?.getAttribute("Target") ?? "";
    return path.startsWith("/") ? path.slice(1) : `xl/${path}`;
  };
  const part = (/** @type {string} */ type) =>
    xml(target((link) => link.getAttribute("Type")?.endsWith(type)));
  const workbook = xml("xl/workbook.xml");
  demand(workbook, DAMAGED);
  const from1904 = isOn(all(workbook, "workbookPr")[0]?.getAttribute("date1904"));
  const book = {
    strings: childrenNamed(part("/sharedStrings")?.documentElement, "si").map(stringText),
    styles: stylesOf(part("/styles")),
    epoch: from1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, 30),
    recalculates: isOn(all(workbook, "calcPr")[0]?.getAttribute("fullCalcOnLoad")),
  };
  /** @type {Map<string, () => Iterable<RawRow>>} */
  const sheets = new Map();
  for (const sheet of all(workbook, "sheet")) {
    if (sheet.getAttribute("state")?.toLowerCase().includes("hidden")) continue;
    const id = [...sheet.attributes].find((each) => each.localName === "id")?.value;
    const stored = text(target((link) => link.getAttribute("Id") === id));
    // Only the chosen sheet is parsed, since that is the slow step.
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
export function readWorkbook(bytes) {
  try {
    return sheetsOf(bytes);
  } catch (error) {
    // fflate's own messages would tell the organiser nothing.
    throw error instanceof BeaconError ? error : new Error(DAMAGED);
  }
}
