// Writes a verdict into the page. Other people's text only ever becomes text.

import { NOTICES } from "#sdk/client/outputs.js";
import { networkName } from "#sdk/core/drand.js";
import { hasPrivateList } from "#sdk/core/draws.js";
import { counted, localTime, outcomeTitle } from "#sdk/pages/words.js";

/**
 * @import { Draw } from "#sdk/core/bodies.js"
 * @import { Verdict } from "#sdk/core/verdict.js"
 */

const ROWS_AT_ONCE = 200;

/** @param {string} selector */
export const part = (selector) =>
  /** @type {HTMLInputElement} */ (document.querySelector(selector));

/** @param {string} name @param {(Node | string)[]} children */
export function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

/** @param {{tone: string, headline: string, text: string}} words */
export function say({ tone, headline, text }) {
  Object.assign(part("#verdict"), { hidden: false, className: `note ${tone}` });
  part("#verdict strong").textContent = headline;
  part("#verdict span").textContent = text;
}

/**
 * @param {string} section @param {number} count
 * @param {(at: number) => [value: string, note: string]} rowAt
 */
function showRows(section, count, rowAt) {
  const [list, more] = [part(`${section} ol`), part(`${section} ol + button`)];
  function addRows() {
    const first = list.children.length;
    for (let at = first; at < Math.min(count, first + ROWS_AT_ONCE); at++) {
      const [value, note] = rowAt(at);
      list.append(
        element("li", element("small", `${at + 1}`), element("bdi", value), element("small", note)),
      );
    }
    more.hidden = list.children.length === count;
  }
  part(section).hidden = !count;
  list.replaceChildren();
  more.onclick = addRows;
  addRows();
}

/** @param {Draw} draw */
function whatIsDrawn(draw) {
  const reserves = draw.reserves ? `, of which ${counted(draw.reserves, "reserve")}` : "";
  if (draw.kind === "integers") {
    const numbers = counted(draw.count, draw.distinct ? "different number" : "number");
    return `${numbers} from ${draw.low} to ${draw.high}${reserves}`;
  }
  const entries = counted(draw.list_size, "entry", "entries");
  const list = draw.tickets ? `${entries} with ${counted(draw.tickets, "ticket")}` : entries;
  if (draw.kind === "shuffle") return `An order for ${list}`;
  return `${counted(draw.count, "place")} from ${list}${reserves}`;
}

/** @param {Verdict} verdict @param {Draw} draw @param {string} chain */
function showTerms({ request, anchor, resultTime }, draw, chain) {
  const network = anchor && networkName(anchor.network);
  const drand = network ? `drand’s ${network} network` : "an unknown drand network";
  const terms = {
    Title: request.label && element("bdi", request.label),
    Draw: whatIsDrawn(draw),
    Prizes: draw.prizes?.map(({ name, count }) => `${count} × ${name}`).join(", "),
    "Set for": request.anchor?.at && localTime(Date.parse(request.anchor.at)),
    Fixed: `${localTime(resultTime)}, by the beacon’s own clock`,
    Settled: anchor && `${localTime(anchor.due)}, by round ${anchor.round} of ${drand}`,
    Id: element("code", request.id),
    Chain: element("code", chain),
  };
  part("#terms").replaceChildren(
    ...Object.entries(terms).flatMap(([name, value]) =>
      value ? [element("dt", name), element("dd", value)] : [],
    ),
  );
}

/** @param {Verdict} verdict @param {Draw} draw @param {string} chain @param {string[]} warnings */
export function showDraw(verdict, draw, chain, warnings) {
  const { places, entries, weights } = verdict;
  const hidden = hasPrivateList(draw);
  part("#warnings").replaceChildren(...warnings.map((text) => element("li", text)));
  part("#notice").textContent = NOTICES[verdict.sourceKind];
  part("#outcome h2").textContent = outcomeTitle(draw);
  showRows("#outcome", places.length, (at) => {
    const { value, row, award, tickets } = places[at];
    const named = value !== null && !hidden;
    const notes = [award, named && row && `row ${row}`, tickets && counted(tickets, "ticket")];
    return [named ? `${value}` : `Row ${row}`, notes.filter(Boolean).join(", ")];
  });
  showRows("#list", entries?.length ?? 0, (at) => [
    entries?.[at] ?? "",
    weights ? counted(weights[at], "ticket") : "",
  ]);
  part("[for=sought]").textContent = hidden ? "Your slip, or its link" : "Find an entry";
  showTerms(verdict, draw, chain);
  part("#draw").hidden = false;
}
