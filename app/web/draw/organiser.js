// For the organiser of a private draw: her slips.csv gives the rows their names. Nothing is sent.

import { entriesOf } from "#sdk/core/slips.js";
import { demand } from "#sdk/errors.js";
import { csvText, readSlipTable, slipsCsv, withOthers } from "../editor/slip_table.js";
import { bytesOf } from "../editor/tables.js";
import { button, download, element, partOf } from "../page/elements.js";
import { counted, sentence } from "../page/words.js";
import { showFinding } from "./finding.js";

/**
 * @import { FoundRequest } from "../page/checks.js"
 * @import { SlipTable } from "../editor/slip_table.js"
 */

const MOST_SHOWN = 100;
const MAX_FILE_BYTES = 2 ** 27;

/** Outlives the article, which is replaced when the outcome arrives. @type {SlipTable | null} */
let opened = null;

/** @param {Uint8Array | string} data @param {string[]} entries */
async function checkedTable(data, entries) {
  const read = await readSlipTable(data);
  const { slips } = read;
  const sizes = `${counted(slips.length, "slip")}, and this draw has ${counted(entries.length, "entry", "entries")}`;
  demand(slips.length === entries.length, `the file has ${sizes}`);
  const hashes = await entriesOf(slips);
  const wrong = slips.findIndex(({ row }, at) => row !== at + 1 || hashes[at] !== entries[at]);
  const cause = "the file is from another draw, or was changed";
  demand(wrong < 0, `row ${wrong + 1} is not in this draw’s list: ${cause}`);
  return read;
}

/** The form leaves the file here for the tab that made the draw.
 * @param {string} id */
function handedOver(id) {
  try {
    return sessionStorage.getItem(`slips:${id}`);
  } catch {
    return null;
  }
}

/** @param {SlipTable} table @param {number | null} row */
function entrantAt({ slips, others }, row) {
  const at = Number(row) - 1;
  return { name: slips[at].name, cells: others.rows[at] ?? [] };
}

/** Every row names its draw and its source, since rows get copied out alone.
 * @param {SlipTable} table @param {import("#sdk/core/verdict.js").Verdict} verdict */
function winnersCsv(table, { request, places, certified, sourceKind, fairReason }) {
  const about = {
    Draw: request.id,
    Source: `${certified ? "Certified" : "NOT certified"}: the signed plan names its source as ${sourceKind}.`,
    ...(request.anchor && { Fairness: fairReason }),
  };
  const rows = places.map(({ place, award, row, tickets }) => {
    const { name, cells } = entrantAt(table, row);
    return [place, award, row, name, tickets, ...Object.values(about), ...cells];
  });
  const own = ["Place", "Prize", "Row", "Entry", "Tickets", ...Object.keys(about)];
  return csvText([withOthers(own, table.others), ...rows]);
}

/** @param {SlipTable} table @param {import("#sdk/core/draws.js").Place[]} places */
function winnersTable(table, places) {
  /** @param {string} tag @param {(string | number)[]} cells */
  const line = (tag, cells) =>
    element("tr", {}, ...cells.map((cell) => element(tag, {}, `${cell}`)));
  const headings = ["Place", "Entry", ...table.others.headings];
  const rows = places.slice(0, MOST_SHOWN).map(({ place, row }) => {
    const { name, cells } = entrantAt(table, row);
    return line("td", [place, name, ...cells]);
  });
  const caption = places.length > MOST_SHOWN ? `The first ${MOST_SHOWN} places` : "The winners";
  return element(
    "div",
    { className: "scroll", tabIndex: 0, role: "region", ariaLabel: caption },
    element(
      "table",
      { className: "winners" },
      element("caption", {}, `${caption}, with your other columns`),
      element("thead", {}, line("th", headings)),
      element("tbody", {}, ...rows),
    ),
  );
}

/** @param {SlipTable} table @param {FoundRequest} found @param {string} page */
function offers(table, found, page) {
  const { request, pin, verdict } = found;
  const places = verdict?.places ?? [];
  const link = request.anchor ? pin && `${page}/${pin}` : page;
  const where = places.length
    ? "The names are now shown above"
    : "The winners’ names will show here";
  const saveWinners =
    verdict &&
    (() => download("winners.csv", winnersCsv(table, found.answered ?? verdict), "text/csv"));
  const saveSlips = () => download("slips.csv", slipsCsv(table, link), "text/csv");
  return [
    element("p", { className: "note" }, `Every slip fits this draw. ${where}, to you alone.`),
    places.length && table.others.headings.length && winnersTable(table, places),
    element(
      "p",
      { className: "actions" },
      places.length && saveWinners && button("Save the winners", saveWinners, ""),
      link && button("Save the slips with their links", saveSlips, "quiet"),
    ),
  ].flatMap((part) => part || []);
}

/** @param {HTMLElement} article @param {FoundRequest} found @param {string[]} entries */
export async function offerNames(article, found, entries) {
  const panel = /** @type {HTMLDetailsElement} */ (partOf(article, "#organiser"));
  const input = /** @type {HTMLInputElement} */ (partOf(panel, "input"));
  const status = partOf(panel, "[role=status]");
  /** @param {SlipTable} table */
  async function show(table) {
    const names = table.slips.map((slip) => slip.name);
    if (found.verdict) await showFinding(article, found, names);
    status.replaceChildren(...offers(table, found, panel.dataset.page ?? ""));
    panel.open = true;
  }
  /** @param {File | string} source */
  async function open(source) {
    status.replaceChildren(element("p", {}, "Reading the slips…"));
    try {
      const data = typeof source === "string" ? source : await bytesOf(source, MAX_FILE_BYTES);
      opened = await checkedTable(data, entries);
      await show(opened);
    } catch (error) {
      const text = sentence(/** @type {Error} */ (error).message);
      status.replaceChildren(element("p", { className: "note bad" }, text));
    }
  }
  input.onchange = () => input.files?.length && open(input.files[0]);
  panel.hidden = false;
  const kept = handedOver(found.request.id);
  if (opened) await show(opened);
  else if (kept) await open(kept);
}
