// "Save this draw": the verified evidence, as a file that can be checked without the beacon.

import { savedText } from "#sdk/core/saved.js";
import { download, element, partOf } from "../page/elements.js";

const ADVICE =
  "Keep the file with the message that announced the draw. The stand-alone checker and " +
  "“bellbeacon draw --check” can both check it without this beacon.";

/** @param {HTMLElement} article @param {import("../page/checks.js").FoundRequest} found */
export function enableSaving(article, { request, evidence, verdict }) {
  /** @type {HTMLElement | null} */
  const button = article.querySelector("#save");
  if (!button || !evidence || !verdict?.randomness) return;
  button.hidden = false;
  button.onclick = () => {
    const proof = article.querySelector("[data-log-proof]")?.getAttribute("data-log-proof");
    const text = savedText(evidence, { proofs: proof ? [proof] : [] });
    download(`draw-${request.id}.json`, text, "application/json");
    partOf(article, "#saving").replaceChildren(element("p", { className: "note" }, ADVICE));
  };
}
