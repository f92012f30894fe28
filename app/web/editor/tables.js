// Turns a file or pasted text into rows, with the reader for its kind.

import { legacyHookDecode } from "@exodus/bytes/encoding-browser.js";
import { demand } from "#sdk/errors.js";
import { filledRows, SAVE_AS, UNDECODED } from "./rows.js";
import { textTable } from "./text_table.js";
import { readWorkbook } from "./workbook.js";

/** @import { FileFormat, Table } from "./rows.js" */

export const NOT_UTF_8 = "the file is not UTF-8; save it as .xlsx or CSV UTF-8";
const MAX_FILE_BYTES = 16 << 20;
const ZIP_SIGNATURE = "80,75,3,4";
const NOT_A_LIST = /^(%PDF-|\{\\rtf|\s*(<(\?xml|!doctype|html|table|[uo]l)\b|begin:vcard))/i;
const CONTROL = /(?![\t-\r\u007f-\u009f])\p{Cc}/u;

/**
 * @param {Uint8Array} bytes
 * @param {FileFormat} format
 * @returns {Table}
 */
function textFileTable(bytes, format) {
  const { encoding } = format;
  // This is the web's standard decoding: a byte-order mark wins, and the default is UTF-8.
  const text = legacyHookDecode(bytes, encoding || undefined);
  const start = text.slice(0, 4096).replaceAll("\x1a", "");
  demand(
    !CONTROL.test(start.replaceAll("\x1b", "")) && !NOT_A_LIST.test(start),
    `this kind of file, or its text encoding, cannot be read; ${SAVE_AS}`,
  );
  const table = textTable(text, format);
  return { ...table, format: { ...table.format, encoding }, undecoded: text.includes(UNDECODED) };
}

/** @param {File} file */
export async function bytesOf(file, limit = MAX_FILE_BYTES) {
  demand(file.size <= limit, `the file is over the limit of ${limit >> 20} MiB`);
  return new Uint8Array(await file.arrayBuffer());
}

/**
 * @param {Uint8Array | string} data A file's bytes, or pasted text.
 * @param {FileFormat} [format]
 * @returns {Table}
 */
export function readTable(data, format = {}) {
  if (typeof data === "string") return textTable(data, format);
  if (data.subarray(0, 4).join() !== ZIP_SIGNATURE) return textFileTable(data, format);
  const sheets = readWorkbook(data);
  const sheet = format.sheet ?? [...sheets.keys()][0];
  const rows = filledRows(sheets.get(sheet)?.() ?? []);
  return { rows, format: { sheet }, sheets: [...sheets.keys()] };
}
