// The organiser opens her own file, and sees the winners with her other columns. For a private draw
// that file is slips.csv, which also gives the rows their names. Nothing is sent.

import { hasPrivateList } from "#sdk/core/draws.js";
import { entriesOf } from "#sdk/core/slips.js";
import { demand } from "#sdk/errors.js";
import { readSlipTable, slipsCsv } from "../editor/slip_table.js";
import { readTableFile } from "../editor/table_file.js";
import { bytesOf } from "../editor/tables.js";
import { button, download, paragraph, partOf } from "../page/elements.js";
import { counted, sentence } from "../page/words.js";
import { matchRows } from "./match_rows.js";
import { slipsFromForm } from "./slips_from_form.js";
import { winnersCsv, winnersTable } from "./winners.js";

/**
 * @import { FoundRequest } from "../page/checks.js"
 * @import { SlipTable } from "../editor/slip_table.js"
 * @import { VerdictView } from "./verdict_view.js"
 * @typedef {import("./winners.js").Entrants & {message: string, slips?: SlipTable}} OpenFile
 */

const MAX_SLIPS_BYTES = 2 ** 27;

/** It outlasts the panel, which is replaced when the outcome arrives. @type {OpenFile | null} */
let opened = null;

/** @param {File | string} file @param {string[]} entries @returns {Promise<OpenFile>} */
async function openSlips(file, entries) {
  const data = typeof file === "string" ? file : await bytesOf(file, MAX_SLIPS_BYTES);
  const table = await readSlipTable(data);
  const { slips, others } = table;
  const sizes = `${counted(slips.length, "slip")}, and this draw has ${counted(entries.length, "entry", "entries")}`;
  demand(slips.length === entries.length, `the file has ${sizes}`);
  const hashes = await entriesOf(slips);
  const wrong = slips.findIndex(({ row }, at) => row !== at + 1 || hashes[at] !== entries[at]);
  const cause = "the file is from another draw, or was changed";
  demand(wrong < 0, `row ${wrong + 1} is not in this draw’s list: ${cause}`);
  return {
    slips: table,
    headings: others.headings,
    at: (row) => ({ name: slips[row - 1].name, rows: [others.rows[row - 1] ?? []] }),
    message: "Every slip fits this draw. Only you see the names.",
  };
}

/** @param {File} file @param {string[]} entries @param {string} [sheet] */
async function matchSheet(file, entries, sheet) {
  const table = await readTableFile(file, { sheet });
  const matches = matchRows(table.rows, entries);
  return { ...table, matches, found: matches.filter((rows) => rows.length).length };
}

/** @param {File} file @param {string[]} entries @returns {Promise<OpenFile>} */
async function openList(file, entries) {
  let best = await matchSheet(file, entries);
  for (const sheet of best.sheets.slice(1)) {
    if (best.found === entries.length) break;
    const next = await matchSheet(file, entries, sheet);
    if (next.found > best.found) best = next;
  }
  const { headings, rows, matches, found } = best;
  const share = `${found.toLocaleString("en-US")} of this draw’s ${counted(entries.length, "entry", "entries")}`;
  demand(
    2 * found > entries.length,
    `the file has only ${share}. Open the one that was drawn from`,
  );
  const width = rows.reduce((most, { cells }) => Math.max(most, cells.length), headings.length);
  const columns = Array.from({ length: width }, (_, at) => headings[at] || `Column ${at + 1}`);
  return {
    headings: ["Row in your file", ...columns],
    at(row) {
      const own = matches[row - 1];
      const note = own.length > 1 ? ` (one of ${own.length} with this name)` : "";
      const lines = own.map(({ line, cells }) => [`${line}${note}`, ...cells]);
      return { name: entries[row - 1], rows: own.length ? lines : [["Not found"]] };
    },
    message: `Your file has ${share}.`,
  };
}

/** @param {OpenFile} file @param {VerdictView | null} view @param {string | null} link */
function partsFor(file, view, link) {
  const drawn = view?.verdict.places.length ? view : null;
  const { slips } = file;
  const later = drawn ? "" : " The winners will show here after the draw.";
  /** @param {string} name @param {() => string} text */
  const saving = (name, text) => () => download(name, text(), "text/csv");
  const saveWinners = drawn && saving("winners.csv", () => winnersCsv(file, drawn.verdict));
  const saveSlips = slips && link && saving("slips.csv", () => slipsCsv(slips, link));
  return [
    paragraph("note", file.message + later),
    drawn && file.headings.length && winnersTable(file, drawn.verdict),
    paragraph(
      "actions",
      saveWinners && button("Save the winners", saveWinners, ""),
      saveSlips && button("Save the slips with their links", saveSlips, "quiet"),
    ),
  ].flatMap((part) => part || []);
}

/** @param {HTMLElement} panel @param {FoundRequest} found @param {VerdictView | null} view */
export async function enableOrganiser(panel, { request, pin, drawn }, view) {
  const input = /** @type {HTMLInputElement} */ (partOf(panel, "input"));
  const status = partOf(panel, "[role=status]");
  const [entries, page] = [drawn?.entries ?? [], panel.dataset.page ?? ""];
  /** @param {OpenFile | Promise<OpenFile>} opening */
  async function show(opening) {
    status.replaceChildren(paragraph("", "Reading the file…"));
    try {
      opened = await opening;
      if (opened.slips) await view?.showNames(opened.slips.slips.map(({ name }) => name));
      const link = request.anchor ? pin && `${page}/${pin}` : page;
      status.replaceChildren(...partsFor(opened, view, link));
    } catch (error) {
      status.replaceChildren(paragraph("note bad", sentence(/** @type {Error} */ (error).message)));
    }
  }
  const open = hasPrivateList(request.draw) ? openSlips : openList;
  input.onchange = () => input.files?.length && show(open(input.files[0], entries));
  const fromForm = slipsFromForm(request.id);
  // A file may have been chosen while this script was loading.
  if (input.files?.length) await show(open(input.files[0], entries));
  else if (opened) await show(opened);
  else if (fromForm) await show(openSlips(fromForm, entries));
}
