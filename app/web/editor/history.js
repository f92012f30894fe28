// Keeps the form's state for Back and Reload. Chromium restores only the page's own fields, not the
// controls that a script made, and Firefox restores nothing on a page that may not be cached.

/**
 * Saves `state()` whenever the page is left.
 * @template State
 * @param {string} name
 * @param {() => State} state
 * @returns {State | null} What was saved before Back or Reload, or null on a new visit.
 */
export function keepAcrossBack(name, state) {
  const key = `${name}:${location.pathname}`;
  window.addEventListener("pagehide", () => {
    try {
      sessionStorage.removeItem(key);
      sessionStorage.setItem(key, JSON.stringify(state()));
    } catch {
      // Storage is full or blocked. The form then starts again, and shows that it has.
    }
  });
  const [visit] = performance.getEntriesByType("navigation");
  if (/** @type {PerformanceNavigationTiming} */ (visit)?.type === "navigate") return null;
  try {
    return JSON.parse(sessionStorage.getItem(key) ?? "null");
  } catch {
    return null;
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string[]} names The fields to keep. The form need not have them all.
 */
export function keepFields(form, names) {
  const saved = keepAcrossBack("fields", () =>
    Object.fromEntries([...new FormData(form)].filter(([name]) => names.includes(name))),
  );
  for (const name of saved ? names.filter((each) => form[each]) : []) {
    if (form[name].type === "checkbox") form[name].checked = Boolean(saved?.[name]);
    else form[name].value = saved?.[name] ?? "";
  }
}
