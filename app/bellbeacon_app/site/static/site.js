// What scripts add to the pages. Reading and the forms work without any of it.

import { ROOT } from "./address.js";
import { fetchPage, keepCurrent } from "./live.js";
import { verify } from "./verify.js";

const ESTIMATED = ["bits", "error", "distance", "anchor"];

function offerCopy(button) {
  const label = button.textContent;
  button.hidden = false;
  button.addEventListener("click", async () => {
    const text = document.getElementById(button.dataset.copy).textContent;
    const copying = navigator.clipboard.writeText(text);
    button.textContent = await copying.then(
      () => "Copied",
      () => "Not copied",
    );
    setTimeout(() => (button.textContent = label), 2000);
  });
}

function prepare(region) {
  if (navigator.clipboard) region.querySelectorAll("[data-copy]").forEach(offerCopy);
  if (region.matches("[data-proof]")) verify(region);
  region.querySelectorAll("[data-proof]").forEach(verify);
}

function estimateWhileTyping(form) {
  const button = form.elements.preview;
  button.hidden = true;
  let timer;
  const chosen = () => [...new FormData(form)].filter(([name]) => ESTIMATED.includes(name));
  const query = () => `${new URLSearchParams(chosen())}`;
  async function estimate() {
    const asked = query();
    const page = await fetchPage(`${ROOT}/request?${asked}`).catch(() => null);
    button.hidden = Boolean(page);
    if (page && asked === query()) {
      document.getElementById("estimate").replaceWith(page.getElementById("estimate"));
    }
  }
  const inputs = ESTIMATED.map((name) => form.elements[name]).filter(Boolean);
  // On a slow connection people type before this script has arrived.
  estimate();
  for (const input of inputs) {
    input.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(estimate, 250);
    });
  }
}

/** Refuses a large file before it is sent, which keeps the rest of the form. */
function limitSize(input) {
  const limit = Number(input.dataset.maxBytes);
  function check() {
    const tooLarge = input.files[0]?.size > limit;
    input.setCustomValidity(tooLarge ? `The file is over the limit of ${limit >> 20} MiB.` : "");
    input.reportValidity();
    if (input.form.elements.kept) input.form.elements.kept.checked = !input.files.length;
  }
  input.addEventListener("change", check);
  if (input.files.length) check();
}

prepare(document.body);
document.querySelectorAll("form[data-estimate]").forEach(estimateWhileTyping);
document.querySelectorAll("input[data-max-bytes]").forEach(limitSize);
for (const zone of document.querySelectorAll("#zone"))
  zone.value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
for (const form of document.querySelectorAll("form[data-private]")) {
  import("./private.js").then(({ runPrivateForm }) => runPrivateForm(form));
}
keepCurrent(prepare);
