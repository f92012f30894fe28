// The script of every page. Pages can be read, and forms sent, without it.

import { isPersonalLink } from "../draw/finder.js";
import { ROOT } from "./address.js";
import { byId, partsOf } from "./elements.js";
import { addLocalTimes, fetchPage, keepCurrent } from "./live.js";
import { verify } from "./verify.js";
import { sentence } from "./words.js";

const ESTIMATE_FIELDS = ["bits", "error", "distance", "anchor"];

/** @param {HTMLElement} button */
function enableCopy(button) {
  const label = button.textContent;
  button.hidden = false;
  button.addEventListener("click", async () => {
    const text = byId(button.dataset.copy ?? "").textContent;
    const copying = navigator.clipboard.writeText(text);
    button.textContent = await copying.then(
      () => "Copied",
      () => "Not copied",
    );
    setTimeout(() => button.replaceChildren(label), 2000);
  });
}

/** @param {HTMLElement} button */
function enableCancel(button) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    const status = /** @type {HTMLElement} */ (button.nextElementSibling);
    try {
      const address = `${ROOT}/v1/requests/${button.dataset.cancel}`;
      const response = await fetch(address, { method: "DELETE" });
      if (response.ok) location.reload();
      else status.textContent = `Not cancelled. ${sentence((await response.json()).detail)}`;
    } catch {
      status.textContent = "The beacon did not answer. Try again.";
    }
  });
}

/** Adds the scripted parts to a region of the page. @param {HTMLElement} region */
function prepare(region) {
  addLocalTimes(region);
  if (navigator.clipboard) partsOf(region, "[data-copy]").forEach(enableCopy);
  partsOf(region, "[data-cancel]").forEach(enableCancel);
  const articles = [region, ...partsOf(region, "article")];
  articles.filter((each) => each.dataset.proof).forEach(verify);
}

/** @param {HTMLFormElement} form */
function estimateWhileTyping(form) {
  const button = form.preview;
  button.hidden = true;
  let timer = 0;
  const chosen = () => [...new FormData(form)].filter(([name]) => ESTIMATE_FIELDS.includes(name));
  const query = () => `${new URLSearchParams(/** @type {string[][]} */ (chosen()))}`;
  async function estimate() {
    const asked = query();
    const page = await fetchPage(`${ROOT}/request?${asked}`).catch(() => null);
    button.hidden = Boolean(page);
    if (page && asked === query()) {
      byId("estimate").replaceWith(page.getElementById("estimate"));
    }
  }
  const inputs = ESTIMATE_FIELDS.map((name) => form[name]).filter(Boolean);
  // On a slow connection people type before this script has arrived.
  estimate();
  for (const input of inputs) {
    input.addEventListener("input", () => {
      clearTimeout(timer);
      timer = window.setTimeout(estimate, 250);
    });
  }
}

prepare(document.body);
for (const form of document.forms) if (form.matches("[data-estimate]")) estimateWhileTyping(form);
keepCurrent(prepare);
// A browser does not load the page again for another entrant's link, which differs only after "#".
window.addEventListener("hashchange", () => isPersonalLink(location.hash) && location.reload());
