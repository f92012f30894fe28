// A draw's list, as it was published.

import { element, pagedList } from "../page/elements.js";
import { counted } from "../page/words.js";

const ENTRIES_PER_PAGE = 1000;

/** The list, and a button that shows more of it.
 * @param {string[]} entries @param {number[] | null} weights */
export function entryList(entries, weights) {
  const [list, more] = pagedList(entries, ENTRIES_PER_PAGE, (entry, at) => {
    const tickets = weights && element("small", {}, counted(weights[at], "ticket"));
    return element("li", {}, element("bdi", {}, entry), tickets);
  });
  Object.assign(list, { className: "list", translate: false, tabIndex: 0, ariaLabel: "Entries" });
  return [list, more];
}
