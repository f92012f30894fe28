// Writes and reads slips.csv, as Python's cli/slip_folder.py does. No cell can run as a formula.

import { withoutInvisible } from "#sdk/core/lists.js";
import { IN_LINK, parseSlip, slipText } from "#sdk/core/slips.js";
import { readTable } from "./tables.js";

/**
 * @typedef {{ headings: string[], rows: string[][] }} OtherColumns The rest of the organiser's table.
 * @typedef {import("#sdk/core/slips.js").Slip} Slip
 * @typedef {{ slips: Slip[], tickets: number[], others: OtherColumns }} SlipTable
 */

const OWN = ["Row", "Entry", "Tickets", "Slip", "Link"];
// A spreadsheet that splits at semicolons starts a new cell after each, whatever the quotes say.
const CELL_START = /(^|[;\t\r\n])(?=([^;]{1,40}))/g;

/**
 * A cell without the apostrophes that `csvText` added.
 * @param {string} text
 */
export const unguarded = (text) => text.replace(/(^|[;\t\r\n])'(?=\s*"*\s*[=+@-])/g, "$1");

/** @param {string | number | null} value */
function csvCell(value) {
  const text = `${value ?? ""}`.replace(CELL_START, (_, before, start) =>
    /^\s*"*\s*[=+\-@]/.test(withoutInvisible(start).normalize("NFKC")) ? `${before}'` : before,
  );
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/**
 * It starts with a byte-order mark, without which Excel misreads UTF-8.
 * @param {(string | number | null)[][]} rows
 */
export const csvText = (rows) =>
  `\ufeff${rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("")}`;

/**
 * `own` and the other headings, no two alike, since a mail merge finds columns by heading.
 * @param {string[]} own
 * @param {OtherColumns} others
 */
export function withOthers(own, others) {
  const headings = [...own];
  const isFree = (/** @type {string} */ wanted) =>
    !headings.some((taken) => taken.toLowerCase() === wanted.toLowerCase());
  for (const heading of others.headings) {
    const numbered = `${heading} (column ${headings.length + 1})`;
    headings.push([heading, `${heading} (yours)`].find(isFree) ?? numbered);
  }
  return headings;
}

/**
 * Mail programs end a link before the full stop of "Jr.", and the slip would then open nothing.
 * @param {string} text
 */
const escaped = (text) =>
  encodeURIComponent(text).replace(
    /[!'()*]|[._~-]$/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );

/**
 * @param {SlipTable} table
 * @param {string | null} link The draw's, once it is known.
 */
export function slipsCsv({ slips, tickets, others }, link) {
  const rows = slips.map((slip, at) => {
    const text = slipText(slip);
    const own = link && link + IN_LINK + escaped(text);
    return [slip.row, slip.name, tickets[at], text, own, ...(others.rows[at] ?? [])];
  });
  return csvText([withOthers(OWN, others), ...rows]);
}

/**
 * Reads slips.csv, even after a spreadsheet has sorted it and saved it again.
 * @param {Uint8Array | string} data
 * @returns {Promise<SlipTable>}
 */
export async function readSlipTable(data) {
  const [top, ...below] = readTable(data).rows;
  const headings = top?.cells ?? [];
  if (!headings.includes("Slip") && !headings.includes("Link")) {
    throw new Error("This is not a draw’s slips.csv: it has no column called Slip or Link.");
  }
  const rest = [...headings.keys()].filter((at) => headings[at] && !OWN.includes(headings[at]));
  const rows = below.map(({ line, cells }) => {
    const [link, text, count] = ["Link", "Slip", "Tickets"].map(
      (name) => cells[headings.indexOf(name)],
    );
    // The link is preferred, since the slip's cell may have been guarded against formulas.
    const [slip, tickets] = [parseSlip(link || unguarded(text ?? "")), Number(count || 1)];
    if (!slip || !Number.isInteger(tickets)) {
      throw new Error(`Line ${line} of the file is not as it was written.`);
    }
    return { slip, tickets, cells: rest.map((at) => unguarded(cells[at] ?? "")) };
  });
  rows.sort((one, other) => one.slip.row - other.slip.row);
  return {
    slips: rows.map((row) => row.slip),
    tickets: rows.map((row) => row.tickets),
    others: { headings: rest.map((at) => headings[at]), rows: rows.map((row) => row.cells) },
  };
}
