// The form's time: the default in the organiser's own time zone, and "Now" for dice.

import { byId } from "../page/elements.js";

const MINUTE_MS = 60_000;

/** The server writes its default in UTC, since it does not know the organiser's zone. */
function useLocalZone() {
  const [at, zone] = [byId("at"), byId("zone")];
  if (at.value !== at.defaultValue || zone.value !== zone.defaultValue) return;
  const time = new Date(`${at.value}Z`);
  const local = new Date(time.getTime() - time.getTimezoneOffset() * MINUTE_MS);
  at.value = local.toISOString().slice(0, 16);
  zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
}

/** @param {HTMLFormElement} form */
export function prepareSchedule(form) {
  if (!byId("when")) return;
  useLocalZone();
  // Dice are usually wanted at once. A choice that the organiser has made is never changed.
  let chosen = false;
  for (const id of ["when", "at"]) {
    byId(id).addEventListener("input", () => {
      chosen = true;
    });
  }
  byId("kind").addEventListener("input", () => {
    if (!chosen) form.when.value = form.kind.value === "dice" ? "now" : "later";
  });
}
