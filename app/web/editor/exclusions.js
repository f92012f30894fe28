// Finds the names in a file of people to leave out. Python's lists/exclusions.py does the same.

import { headingKey, isHeadingWord } from "./detection.js";
import { headingOf, usedColumns } from "./layout.js";
import { textAt } from "./rows.js";
import { unguarded } from "./slip_table.js";

/**
 * @import { Layout } from "./layout.js"
 * @import { Row, Table } from "./rows.js"
 */

/**
 * The names in a plain list, in a table with the list's own headings, or in a draw's results.
 * @param {Table} file
 * @param {Table} table
 * @param {Layout} layout
 */
export function namesToExclude({ rows }, table, layout) {
  if (!rows.length) return [];
  const header = rows[0].cells.map(headingKey);
  const own = [layout.mergeBy, layout.columns].map((columns) =>
    columns.map((column) => headingKey(headingOf(table, layout, column))),
  );
  const columnSets = [...own, ["entry"]]
    .filter((keys) => keys.length && keys.every((key) => key && header.includes(key)))
    .map((keys) => keys.map((key) => header.indexOf(key)));
  let hasHeader = true;
  if (!columnSets.length) {
    columnSets.push(usedColumns(rows));
    if (columnSets[0].length > 1) throw new Error("it has several columns; keep only the names");
    hasHeader = isHeadingWord(textAt(rows[0], columnSets[0]));
  }
  // A winner who gave no e-mail address still has a name.
  const nameIn = (/** @type {Row} */ row) =>
    columnSets.map((columns) => textAt(row, columns)).find(Boolean);
  // A draw's results also list its reserves, who won nothing.
  const isReserve = (/** @type {Row} */ row) =>
    /^Reserve \d+$/.test(row.cells[header.indexOf("prize")] ?? "");
  return rows
    .slice(hasHeader ? 1 : 0)
    .filter((row) => !isReserve(row))
    .flatMap((row) => unguarded(nameIn(row) ?? "") || []);
}
