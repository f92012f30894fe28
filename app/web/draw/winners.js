// The winners with the organiser's own columns, as a table and as winners.csv.

import { csvText, withOthers } from "../editor/slip_table.js";
import { element } from "../page/elements.js";
import { outcomeTitle } from "./summary.js";

/** @import { Verdict } from "#sdk/core/verdict.js" */

/**
 * The organiser's file, by row of the draw's list.
 * @typedef {object} Entrants
 * @property {string[]} headings of her columns
 * @property {(row: number) => {name: string, rows: string[][]}} at `rows` is never empty
 */

const MAX_SHOWN = 100;

/** Every line names its draw and its source, since lines get copied out alone.
 * @param {Entrants} entrants @param {Verdict} verdict */
export function winnersCsv(entrants, { request, places, certified, sourceKind, fairReason }) {
  const about = {
    Draw: request.id,
    Source: `${certified ? "Certified" : "NOT certified"}: the signed plan names its source as ${sourceKind}.`,
    ...(request.anchor && { Fairness: fairReason }),
  };
  const lines = places.flatMap(({ place, award, row, tickets }) => {
    const { name, rows } = entrants.at(Number(row));
    const own = [place, award, row, name, tickets, ...Object.values(about)];
    return rows.map((cells) => [...own, ...cells]);
  });
  const own = ["Place", "Prize", "Row", "Entry", "Tickets", ...Object.keys(about)];
  return csvText([withOthers(own, { headings: entrants.headings, rows: [] }), ...lines]);
}

/** @param {string} tag @param {(string | number)[]} cells */
const tableRow = (tag, cells) =>
  element("tr", {}, ...cells.map((cell) => element(tag, {}, `${cell}`)));

/** @param {Entrants} entrants @param {Verdict} verdict */
export function winnersTable(entrants, { places, request }) {
  const withPrizes = places.some(({ award }) => award);
  const headings = ["Place", ...(withPrizes ? ["Prize"] : []), "Entry", ...entrants.headings];
  const lines = places.slice(0, MAX_SHOWN).flatMap(({ place, award, row }) => {
    const { name, rows } = entrants.at(Number(row));
    const own = [place, ...(withPrizes ? [award] : []), name];
    return rows.map((cells) => tableRow("td", [...own, ...cells]));
  });
  const whole = places.length <= MAX_SHOWN && request.draw && outcomeTitle(request.draw);
  const caption = whole || `The first ${MAX_SHOWN} places`;
  return element(
    "div",
    { className: "scroll", tabIndex: 0, role: "region", ariaLabel: caption },
    element(
      "table",
      { className: "winners" },
      element("caption", {}, `${caption}, with your columns`),
      element("thead", {}, tableRow("th", headings)),
      element("tbody", {}, ...lines),
    ),
  );
}
