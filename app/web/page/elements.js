// Small helpers for the site's scripts.

/**
 * @param {string} id
 * @returns {any}
 */
export const byId = (id) => document.getElementById(id);

/**
 * A part that the template always has.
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
 * Children that are text stay text.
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
