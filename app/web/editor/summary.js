// Shows the first and last entries in the draw's summary, so that a wrong column is noticed.

import { byId, element } from "../page/elements.js";
import { counted } from "../page/words.js";

const FIRST_SHOWN = 4;

/** @param {import("./list_editor.js").Chosen} chosen */
export function showSample({ entries, weights }) {
  const last = entries.length - 1;
  const shown = new Set([...entries.slice(0, FIRST_SHOWN).keys(), last]);
  const items = [...shown].map((index) =>
    element(
      "li",
      { className: index > FIRST_SHOWN ? "last" : "" },
      element("bdi", {}, entries[index]),
      weights && element("small", {}, counted(weights[index], "ticket")),
    ),
  );
  const properties = { className: "list", translate: false, ariaLabel: "Some of the entries" };
  byId("sample")?.replaceChildren(element("ul", properties, ...items));
}
