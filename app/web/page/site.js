// What scripts add to the pages. Reading and the forms work without any of it.

import { ROOT } from "./address.js";
import { byId, partsOf } from "./elements.js";
import { addLocalTimes, fetchPage, keepCurrent } from "./live.js";

const ESTIMATED = ["bits", "error", "distance", "anchor"];

/** @param {HTMLElement} button */
function offerCopy(button) {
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

/** @param {HTMLElement} region */
function prepare(region) {
  addLocalTimes(region);
  if (navigator.clipboard) partsOf(region, "[data-copy]").forEach(offerCopy);
  const articles = [region, ...partsOf(region, "article")];
  for (const article of articles.filter((each) => each.dataset.proof)) {
    // In a browser too old to load the checks, the page goes on saying that it was not checked.
    import("./verify.js").then(
      ({ verify }) => verify(article),
      () => {},
    );
  }
}

/** @param {HTMLFormElement} form */
function estimateWhileTyping(form) {
  const button = form.preview;
  button.hidden = true;
  let timer = 0;
  const chosen = () => [...new FormData(form)].filter(([name]) => ESTIMATED.includes(name));
  const query = () => `${new URLSearchParams(/** @type {string[][]} */ (chosen()))}`;
  async function estimate() {
    const asked = query();
    const page = await fetchPage(`${ROOT}/request?${asked}`).catch(() => null);
    button.hidden = Boolean(page);
    if (page && asked === query()) {
      byId("estimate").replaceWith(page.getElementById("estimate"));
    }
  }
  const inputs = ESTIMATED.map((name) => form[name]).filter(Boolean);
  // On a slow connection people type before this script has arrived.
  estimate();
  for (const input of inputs) {
    input.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(estimate, 250);
    });
  }
}

prepare(document.body);
for (const form of document.forms) if (form.matches("[data-estimate]")) estimateWhileTyping(form);
if (byId("zone")) byId("zone").value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
keepCurrent(prepare);
