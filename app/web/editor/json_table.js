// JSON as rows: an array of names, arrays or objects, which may be wrapped in an object.

import { demand } from "#sdk/errors.js";
import { filledRows, MAX_CELLS, SAVE_AS } from "./rows.js";

const JSON_START = /^(\s*(\/\/|#).*\n)*\s*(\{\s*"|\[\s*["{[]|\[\s*-?\d+\s*,|\[ *\n)/;

/** @param {string} text */
export const looksLikeJson = (text) => JSON_START.test(text.slice(0, 4096));

/**
 * @param {string} text
 * @returns {import("./rows.js").Table}
 */
export function jsonTable(text) {
  let items;
  try {
    // Numbers stay as they were written.
    const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"?|(-?\d[\d.eE+-]*)/g;
    items = JSON.parse(text.replace(tokens, (all, number) => (number ? `"${number}"` : all)));
  } catch {
    throw new Error(`this looks like JSON, but is not; correct it, or ${SAVE_AS}`);
  }
  const arrays = Array.isArray(items) ? [items] : Object.values(items).filter(Array.isArray);
  demand(arrays.length === 1, "a list in JSON must be one array");
  /** @type {any[]} */
  let rows = arrays[0];
  let header = rows.some(Array.isArray) ? undefined : false;
  if (rows.length && rows.every((item) => item?.constructor === Object)) {
    const keys = [...new Set(rows.flatMap(Object.keys))];
    demand(keys.length * rows.length <= MAX_CELLS, "the file has too many values to be a list");
    [rows, header] = [[keys, ...rows.map((item) => keys.map((key) => item[key]))], true];
  }
  const cell = (/** @type {unknown} */ value) =>
    typeof (value ?? "") === "string" ? `${value ?? ""}` : "#VALUE!";
  const raw = rows.map((item, at) => ({
    line: header ? at : at + 1,
    cells: (Array.isArray(item) ? item : [item]).map(cell),
  }));
  return { rows: filledRows(raw), format: {}, header };
}
