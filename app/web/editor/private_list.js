// A private list's slips: made here, and handed to the organiser with the draw's link in each.

import { parseList } from "#sdk/core/lists.js";
import { pinOf } from "#sdk/core/pin.js";
import { parseRound, sliceOf } from "#sdk/core/rounds.js";
import { entriesOf, makeSlips, rowOrder } from "#sdk/core/slips.js";
import { demand } from "#sdk/errors.js";
import { recordSighting } from "../draw/sightings.js";
import { ROOT } from "../page/address.js";
import { byId } from "../page/elements.js";
import { sentence } from "../page/words.js";
import { slipsCsv } from "./slip_table.js";

/** @typedef {import("./slip_table.js").SlipTable & { hashes: string[] }} PrivateList */

const RETRY_MS = 2000;

/**
 * @param {import("./list_editor.js").Chosen} chosen
 * @returns {PrivateList}
 */
export function makePrivateList({ entries, weights, others }) {
  demand(
    globalThis.crypto?.subtle,
    "a private list needs cryptography, which browsers offer only on HTTPS pages",
  );
  const inFileOrder = makeSlips(entries);
  const order = rowOrder(inFileOrder);
  const slips = order.map((index) => inFileOrder[index]);
  return {
    slips,
    hashes: entriesOf(slips),
    tickets: order.map((index) => weights?.[index] ?? 1),
    others: { headings: others.headings, rows: order.map((index) => others.rows[index]) },
  };
}

/**
 * The JSON response, or null if the request failed.
 * @param {string} path
 */
const fetchJson = (path) =>
  fetch(ROOT + path)
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);

/**
 * Waits for the signed result. The draw's page checks the signatures of the pulses that it pins.
 * @param {string} id
 * @param {PrivateList} privateList
 */
async function pinFor(id, { hashes, tickets }) {
  const weights = tickets.some((each) => each !== tickets[0]) ? tickets : null;
  const list = await parseList({ entries: hashes, weights, private: true });
  for (;;) {
    const request = await fetchJson(`/v1/requests/${id}?wait=30&until=result`);
    const ended = ["failed", "cancelled"].includes(request?.status);
    demand(!ended, "the draw failed, so these slips are of no use. Its page says why");
    const document = request?.round != null && (await fetchJson(`/v1/rounds/${request.round}`));
    if (document) {
      const round = await parseRound(document.pulses);
      const { draw } = sliceOf(round, id);
      demand(
        draw && "list_hash" in draw && draw.list_hash === list.hash,
        "the beacon signed another list than yours. Do not announce this draw",
      );
      const pin = await pinOf(round, id);
      if (pin) {
        // She may open the draw's page only after the draw, when it is too late to see this.
        recordSighting(round, id);
        return pin;
      }
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/**
 * @param {HTMLAnchorElement} anchor
 * @param {string} id
 * @param {string} csv
 */
function offer(anchor, id, csv) {
  anchor.href = URL.createObjectURL(new Blob([csv], { type: "text/csv" }));
  try {
    // With this, the draw's page shows the winners' names without asking for the file.
    sessionStorage.setItem(`slips:${id}`, csv);
  } catch {
    // A long list does not fit.
  }
}

/**
 * The salts exist only here, so a copy is saved at once, even if its links must wait for the pin.
 * @param {PrivateList} privateList
 * @param {string} page
 * @param {boolean} anchored
 */
export async function offerSlips(privateList, page, anchored) {
  const id = page.slice(-32);
  const warn = (/** @type {Event} */ event) => event.preventDefault();
  byId("draw-page").href = page;
  byId("unpublished").hidden = true;
  byId("published").hidden = false;
  byId("published").focus();
  let link = page;
  if (anchored) {
    byId("pinning").hidden = byId("spare-slips").parentElement.hidden = false;
    offer(byId("spare-slips"), id, slipsCsv(privateList, null));
    byId("spare-slips").click();
    window.addEventListener("beforeunload", warn);
    try {
      link = `${page}/${await pinFor(id, privateList)}`;
    } catch (error) {
      byId("pinning").className = "note bad";
      byId("pinning").textContent = sentence(/** @type {Error} */ (error).message);
      window.removeEventListener("beforeunload", warn);
      return;
    }
  }
  offer(byId("slips"), id, slipsCsv(privateList, link));
  byId("slips").onclick = () => window.removeEventListener("beforeunload", warn);
  byId("draw-page").href = link;
  byId("pinning").hidden = true;
  byId("slips-ready").hidden = false;
  byId("slips").focus();
  // Browsers hold back a second download that the user did not start.
  if (!anchored) byId("slips").click();
}
