// Reads the address bar. Unlike the page's content, the address comes from the visitor.

/** The path that the beacon is served under: empty, or such as "/beacon". */
export const ROOT = document.documentElement.dataset.root ?? "";

/** `name` is a round's number, a pulse's index or a request's id. */
export function addressed() {
  const path = decodeURIComponent(location.pathname.slice(ROOT.length));
  const [, section, name, pin] = path.split("/");
  const start = Number(new URLSearchParams(location.search).getAll("start").at(-1) || 1);
  return { section, name, pin: pin?.toLowerCase() ?? null, start };
}
