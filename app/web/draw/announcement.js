// The pinned link, while it can still be announced in time.

import { anchorOf } from "#sdk/core/anchors.js";
import { MARGIN } from "#sdk/core/verdict.js";
import { localTime } from "#sdk/pages/words.js";
import { addressed } from "../page/address.js";
import { element, partOf } from "../page/elements.js";
import { clock, counted } from "../page/words.js";

/** @param {import("#sdk/core/bodies.js").Draw} draw */
function whatIsDrawn(draw) {
  const won = draw.count - (draw.reserves ?? 0);
  if (draw.kind === "integers") return `${counted(won, "number")} from ${draw.low} to ${draw.high}`;
  const entries = counted(draw.list_size, "entry", "entries");
  if (draw.kind === "shuffle") return `The order of ${entries}`;
  return `${counted(won, "winner")} among ${entries}`;
}

/** @param {HTMLElement} article @param {import("../page/checks.js").FoundRequest} found */
export function offerAnnouncement(article, { round, request, pin, signature }) {
  const anchor = anchorOf(round, request);
  // Later on, a visitor could take the pinned link for the one that they were sent in time.
  if (!anchor || signature || Date.now() > anchor.due - MARGIN) return;
  if (!addressed().pin) {
    history.replaceState(null, "", `${location.pathname}/${pin}${location.search}${location.hash}`);
  }
  /** @type {HTMLElement | null} */
  const panel = article.querySelector("#announce");
  if (!panel || !request.draw) return;
  const link = element("span", { id: "pinned-link" }, `${panel.dataset.page}/${pin}`);
  const [own, utc] = [localTime(anchor.due), `${clock(anchor.due)} UTC`];
  partOf(panel, "#announcement").replaceChildren(
    request.label ? `${request.label}\n` : "",
    `${whatIsDrawn(request.draw)} will be drawn on ${own.endsWith("UTC") ? own : `${own} (${utc})`}. `,
    "See the outcome here, and check that it was fair:\n",
    link,
    "\nKeep this message. It shows that you had the link before the draw.",
  );
  panel.hidden = false;
}
