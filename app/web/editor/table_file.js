// An organiser's file as a header row and data rows, for pages other than the form.

import { demand } from "#sdk/errors.js";
import { likelyLayout } from "./layout.js";
import { bytesOf, NOT_UTF_8, readTable } from "./tables.js";

/**
 * Reads text, CSV, JSON or a workbook, and throws an Error that names the cause if it cannot.
 * `headings` is empty if the file has no header row. `sheets` names all of a workbook's sheets.
 * @param {File} file
 * @param {import("./rows.js").FileFormat} [format] The default is a workbook's first sheet.
 * @returns {Promise<{headings: string[], rows: {line: number, cells: string[]}[], sheets: string[]}>}
 */
export async function readTableFile(file, format) {
  const table = readTable(await bytesOf(file), format);
  demand(!table.undecoded, NOT_UTF_8);
  const sheets = table.sheets ?? [];
  const layout = table.rows.length ? likelyLayout(table) : null;
  if (!layout?.header) return { headings: [], rows: table.rows, sheets };
  return { headings: table.rows[layout.top].cells, rows: table.rows.slice(layout.top + 1), sheets };
}
