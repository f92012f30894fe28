// Fills check.html with a verified draw's list and terms.

import { NOTICES } from "#sdk/client/outputs.js";
import { networkName } from "#sdk/core/drand.js";
import { hasPrivateList } from "#sdk/core/draws.js";
import { entryList } from "../draw/entry_list.js";
import { enableFinder } from "../draw/finder.js";
import { drawSummary } from "../draw/summary.js";
import { byId, element } from "../page/elements.js";
import { counted, localTime } from "../page/words.js";

/**
 * @import { Draw } from "#sdk/core/bodies.js"
 * @import { Verdict } from "#sdk/core/verdict.js"
 */

/** @param {Verdict} verdict @param {Draw} draw @param {string} chain */
function showTerms({ request, anchor, resultTime }, draw, chain) {
  const network = anchor && networkName(anchor.network);
  const drand = network ? `drand’s ${network} network` : "an unknown drand network";
  const terms = {
    Title: request.label && element("bdi", {}, request.label),
    Draw: drawSummary(draw),
    Chances: "tickets" in draw && draw.tickets && `By ${counted(draw.tickets, "ticket")}`,
    Prizes: draw.prizes?.map(({ name, count }) => `${count} × ${name}`).join(", "),
    "Set for": request.anchor?.at && localTime(Date.parse(request.anchor.at)),
    Fixed: `${localTime(resultTime)}, by the beacon’s own clock`,
    Settled: anchor && `${localTime(anchor.due)}, by round ${anchor.round} of ${drand}`,
    Id: element("code", {}, request.id),
    Chain: element("code", {}, chain),
  };
  byId("terms").replaceChildren(
    ...Object.entries(terms).flatMap(([name, value]) =>
      value ? [element("dt", {}, name), element("dd", {}, value)] : [],
    ),
  );
}

/** @param {Verdict} verdict @param {Draw} draw @param {string} chain */
export function showDetails(verdict, draw, chain) {
  const { entries, weights } = verdict;
  byId("notice").textContent = NOTICES[verdict.sourceKind];
  byId("list").hidden = !entries;
  byId("entries").replaceChildren(...entryList(entries ?? [], weights));
  byId("wanted-label").textContent =
    `Find my entry${hasPrivateList(draw) ? ": paste your slip" : ""}`;
  showTerms(verdict, draw, chain);
  byId("draw").hidden = false;
  return enableFinder(byId("finder"), verdict);
}
