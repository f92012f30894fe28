// Keeps the editor's choices for Back and Reload. The browser restores the file or the pasted text
// by itself, but not the controls that a script made.

/**
 * @typedef {object} Snapshot
 * @property {string} source Identifies the file or the text that the choices were made for.
 * @property {import("./rows.js").FileFormat} format
 * @property {import("./layout.js").Layout} [layout]
 * @property {[number, import("./entrants.js").Tick][]} ticks
 * @property {string} excluded
 * @property {boolean} isPrivate
 * @property {boolean} visibilityChosen
 */

const KEY = `list-editor:${location.pathname}`;

/** @param {File | string} source */
export const sourceId = (source) =>
  typeof source === "string"
    ? source
    : JSON.stringify([source.name, source.size, source.lastModified]);

/** @param {() => Snapshot} snapshot */
export function saveOnLeaving(snapshot) {
  window.addEventListener("pagehide", () => {
    try {
      sessionStorage.removeItem(KEY);
      sessionStorage.setItem(KEY, JSON.stringify(snapshot()));
    } catch {
      // Storage is full or blocked. The editor then starts again, and shows that it has.
    }
  });
}

/** @returns {Snapshot | null} Null on a new visit. */
export function savedSnapshot() {
  const [visit] = performance.getEntriesByType("navigation");
  if (/** @type {PerformanceNavigationTiming} */ (visit)?.type === "navigate") return null;
  try {
    return JSON.parse(sessionStorage.getItem(KEY) ?? "null");
  } catch {
    return null;
  }
}
