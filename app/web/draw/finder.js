// The form for "Find my entry". Nothing typed is sent.

import { hasPrivateList } from "#sdk/core/draws.js";
import { IN_LINK } from "#sdk/core/slips.js";
import { findInDraw } from "#sdk/pages/search.js";
import { items, partOf } from "../page/elements.js";

// Outlives the form, which is replaced when the outcome arrives.
let typed = "";

/** @param {HTMLElement} article @param {import("#sdk/pages/search.js").Drawn} drawn */
export function offerFinder(article, drawn) {
  const form = partOf(article, "form[data-finder]");
  const input = /** @type {HTMLInputElement} */ (partOf(form, "input"));
  async function find() {
    partOf(form, "ul").replaceChildren(...items(await findInDraw(drawn, input.value)));
  }
  function followLink() {
    if (!hasPrivateList(drawn.request.draw) || !location.hash.startsWith(IN_LINK)) return;
    typed = input.value = location.href;
    find().then(() => form.scrollIntoView({ block: "nearest" }));
  }
  form.hidden = false;
  form.onsubmit = (event) => {
    event.preventDefault();
    find();
  };
  input.oninput = () => {
    typed = input.value;
  };
  window.onhashchange = followLink;
  input.value = typed;
  if (typed) find();
  else followLink();
}
