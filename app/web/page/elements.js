// Helpers for finding and building DOM elements.

/**
 * @param {string} id
 * @returns {any}
 */
export const byId = (id) => document.getElementById(id);

/**
 * An element that the template always has.
 * @param {ParentNode} within
 * @param {string} selector
 */
export const partOf = (within, selector) =>
  /** @type {HTMLElement} */ (within.querySelector(selector));

/**
 * @param {ParentNode} within
 * @param {string} selector
 */
export const partsOf = (within, selector) =>
  /** @type {HTMLElement[]} */ ([...within.querySelectorAll(selector)]);

/** @typedef {Node | string | false | 0 | null | undefined} Child */

/**
 * String children become text nodes, never markup. Falsy children are skipped.
 * @param {string} name
 * @param {object} properties
 * @param {Child[]} children
 */
export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children.flatMap((child) => child || []));
  return made;
}

/**
 * @param {string} words
 * @param {() => void} onclick
 */
export const button = (words, onclick, className = "quiet small") =>
  element("button", { type: "button", className, onclick }, words);

/** @param {string} className @param {Child[]} children */
export const paragraph = (className, ...children) => element("p", { className }, ...children);

/**
 * An ordered list, and a button that adds the next `pageLength` items while there are any.
 * @template Value
 * @param {Value[]} values @param {number} pageLength
 * @param {(value: Value, index: number) => HTMLElement} itemFor
 */
export function pagedList(values, pageLength, itemFor) {
  const [list, more] = [element("ol", {}), button("Show more", addPage)];
  function addPage() {
    const first = list.children.length;
    const page = values.slice(first, first + pageLength);
    list.append(...page.map((value, at) => itemFor(value, first + at)));
    more.hidden = list.children.length === values.length;
  }
  addPage();
  return [list, more];
}

/** @param {string[]} texts */
export const items = (texts) => texts.map((text) => element("li", {}, text));

/** Lets the browser paint before long work. */
export const afterPaint = () => new Promise((resolve) => setTimeout(resolve, 20));

/**
 * @param {string} name
 * @param {string} text
 * @param {string} type
 */
export function download(name, text, type) {
  element("a", { href: URL.createObjectURL(new Blob([text], { type })), download: name }).click();
}
