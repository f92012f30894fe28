// Reads the cells of an .xlsx workbook, for a list that must not leave the browser.

import { demand } from "./bytes.js";

const MAX_PART_BYTES = 96 << 20;
const MAX_COLUMNS = 16384;
/** General, whole numbers and text: the formats under which a number reads as it is stored. */
const PLAIN_FORMATS = ["0", "1", "49"];
const DAMAGED = "this is not an .xlsx workbook, or it is damaged; save the list as CSV UTF-8";

/** A cell that a spreadsheet shows otherwise than it stores it: a date, an amount or an error. */
export class Formatted {
  constructor(stored) {
    this.stored = stored;
  }

  toString() {
    return this.stored;
  }
}

/** Each member's method and packed bytes, by name. */
function members(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const [short, long] = [(at) => view.getUint16(at, true), (at) => view.getUint32(at, true)];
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

/** Counts what comes out, since a member's stated size may be a lie. */
async function unpack({ deflated, packed }) {
  const stream = new Blob([packed]).stream();
  const reader = (
    deflated ? stream.pipeThrough(new DecompressionStream("deflate-raw")) : stream
  ).getReader();
  const pieces = [];
  for (let size = 0, next; !(next = await reader.read()).done; pieces.push(next.value)) {
    size += next.value.length;
    demand(
      size <= MAX_PART_BYTES,
      `the workbook unpacks to over the limit of ${MAX_PART_BYTES >> 20} MiB`,
    );
  }
  return new Blob(pieces).text();
}

const all = (within, name) => [...(within?.getElementsByTagNameNS("*", name) ?? [])];

/** Without the readings that Japanese text may carry beside it. */
const textOf = (element) =>
  all(element, "t")
    .filter((run) => run.parentNode.localName !== "rPh")
    .map((run) => run.textContent)
    .join("")
    .replace(/_x([0-9A-F]{4})_/gi, (_, code) => String.fromCharCode(parseInt(code, 16)));

function valueOf(cell, strings, formats) {
  const stored = all(cell, "v")[0]?.textContent ?? "";
  const type = cell.getAttribute("t") ?? "n";
  if (type === "inlineStr") return textOf(cell);
  if (stored === "")
    return all(cell, "f").length && type !== "str" ? new Formatted("a formula") : "";
  if (type === "s") return strings[stored];
  if (type === "b") return stored === "1" ? "TRUE" : "FALSE";
  if (type !== "n") return type === "str" ? stored : new Formatted(stored);
  const plain = PLAIN_FORMATS.includes(formats[cell.getAttribute("s") ?? 0] ?? "0");
  return plain && Number.isSafeInteger(Number(stored))
    ? `${Number(stored)}`
    : new Formatted(stored);
}

function rowsOf(sheet, strings, formats) {
  let line = 0;
  return all(sheet, "row").map((row) => {
    const cells = [];
    for (const cell of all(row, "c")) {
      const letters = [...(cell.getAttribute("r") ?? "").replace(/\d/g, "")];
      const column =
        letters.reduce((sum, letter) => 26 * sum + parseInt(letter, 36) - 9, 0) || cells.length + 1;
      demand(column <= MAX_COLUMNS, DAMAGED);
      cells[column - 1] = valueOf(cell, strings, formats);
    }
    line = Number(row.getAttribute("r") ?? line + 1);
    return { line, cells, hidden: ["1", "true"].includes(row.getAttribute("hidden")) };
  });
}

async function sheetsOf(bytes) {
  const parts = members(bytes);
  async function read(name) {
    if (!parts.has(name)) return null;
    const text = await unpack(parts.get(name));
    demand(!text.includes("<!DOCTYPE"), DAMAGED);
    const parsed = new DOMParser().parseFromString(text, "application/xml");
    demand(!all(parsed, "parsererror").length, DAMAGED);
    return parsed;
  }
  const links = all(await read("xl/_rels/workbook.xml.rels"), "Relationship");
  function linked(fits) {
    const target = links.find(fits)?.getAttribute("Target") ?? "";
    return read(target.startsWith("/") ? target.slice(1) : `xl/${target}`);
  }
  const ofType = (type) => linked((link) => link.getAttribute("Type").endsWith(`/${type}`));
  const strings = all(await ofType("sharedStrings"), "si").map(textOf);
  const formats = all(all(await ofType("styles"), "cellXfs")[0], "xf").map((style) =>
    style.getAttribute("numFmtId"),
  );
  const sheets = new Map();
  for (const sheet of all(await read("xl/workbook.xml"), "sheet")) {
    if (sheet.getAttribute("state")?.toLowerCase().includes("hidden")) continue;
    const id = [...sheet.attributes].find((each) => each.localName === "id").value;
    const rows = async () =>
      rowsOf(await linked((link) => link.getAttribute("Id") === id), strings, formats);
    sheets.set(sheet.getAttribute("name"), () => rows().catch(explain));
  }
  demand(sheets.size, DAMAGED);
  return sheets;
}

/** Reading past the end of a damaged file throws errors that would tell the organiser nothing. */
function explain(error) {
  throw error.constructor === Error ? error : new Error(DAMAGED);
}

/** For each visible sheet, by name, a function that gives its rows. */
export const readWorkbook = (bytes) => sheetsOf(bytes).catch(explain);
