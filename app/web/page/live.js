// Keeps a page current. The server renders it again, and each region whose `data-live` value
// changed is swapped in whole, so bits and their verdict always come and go together.

import { byId, partOf, partsOf } from "./elements.js";
import { counted, localTime } from "./words.js";

/** @typedef {(region: HTMLElement) => void} Prepare */

/** @type {[seconds: number, name: string][]} */
const UNITS = [
  [86400, "day"],
  [3600, "hour"],
  [60, "minute"],
  [1, "second"],
];
const RETRY_SECONDS = 3;
const TIMEOUT_MS = 15000;
const LONGEST_INTERVAL_SECONDS = 60;
const FAST_POLLING_SECONDS = 15;
const WRONG_PIN = 409;
const OPENED = Date.now();

const main = partOf(document, "main");
// Ages follow the beacon's clock, which the reader's may not agree with.
let clockOffset = Number(main.dataset.now) - Date.now();

/** @param {string} address */
export async function fetchPage(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout?.(TIMEOUT_MS) });
  // The pin has stopped matching. Reloading shows the error page that says so.
  if (response.status === WRONG_PIN) location.reload();
  if (!response.ok) throw new Error(`the beacon answered ${response.status}`);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

/** Reads each time from its text, since the text is what was verified.
 * @param {HTMLElement} region */
export function addLocalTimes(region) {
  for (const moment of region.querySelectorAll(".moment")) {
    const time = new Date(`${partOf(moment, "time").textContent.replace(" ", "T")}Z`);
    if (!time.getTimezoneOffset()) continue;
    moment.prepend(`${localTime(time.getTime())} (`);
    moment.append(")");
  }
}

/** @param {string} kind */
const timesOf = (kind) => /** @type {HTMLTimeElement[]} */ (partsOf(document, `time[${kind}]`));

function showTimes() {
  for (const time of timesOf("data-age")) {
    const seconds = Math.max(0, (Date.now() + clockOffset - Date.parse(time.dateTime)) / 1000);
    const [length, unit] = UNITS.find(([each]) => seconds >= 2 * each) ?? [1, "second"];
    time.textContent = `${counted(Math.floor(seconds / length), unit)} ago`;
  }
  for (const time of timesOf("data-countdown")) {
    let seconds = Math.max(
      0,
      Math.ceil((Date.parse(time.dateTime) - Date.now() - clockOffset) / 1000),
    );
    const parts = UNITS.map(([length, unit]) => {
      const count = Math.floor(seconds / length);
      seconds %= length;
      return count ? counted(count, unit) : "";
    });
    time.textContent = parts.filter(Boolean).join(" ") || "Waiting";
  }
}

/** Keeps open sections, typed searches and the keyboard focus.
 * @param {HTMLElement} region @param {HTMLElement} fresh */
function swap(region, fresh) {
  const focusable = (/** @type {HTMLElement} */ within) =>
    partsOf(within, "a, button, input, summary, [tabindex]");
  const focus = focusable(region).indexOf(/** @type {HTMLElement} */ (document.activeElement));
  for (const details of region.querySelectorAll("details[id][open]")) {
    fresh.querySelector(`#${details.id}`)?.setAttribute("open", "");
  }
  for (const input of region.querySelectorAll("input[id][type=search]")) {
    const { id, value } = /** @type {HTMLInputElement} */ (input);
    fresh.querySelector(`#${id}`)?.setAttribute("value", value);
  }
  region.replaceWith(fresh);
  return () => focusable(fresh)[focus]?.focus({ preventScroll: true });
}

/** @param {Document} page @param {Prepare} prepare */
function update(page, prepare) {
  const state = partOf(page, "main").dataset;
  clockOffset = Number(state.now) - Date.now();
  for (const fresh of partsOf(page, "[data-live]")) {
    const region = document.getElementById(fresh.id);
    if (!region || region.dataset.live === fresh.dataset.live) continue;
    const restoreFocus = swap(region, fresh);
    prepare(fresh);
    restoreFocus();
  }
  showTimes();
  document.title = page.title;
  if (state.announce !== main.dataset.announce) {
    main.dataset.announce = state.announce;
    byId("announcer").textContent = state.announce;
  }
  return secondsUntilPoll(state);
}

/** Polls are rare until drand is due, and jittered so that a crowd does not arrive at once.
 * @param {DOMStringMap} state */
function secondsUntilPoll({ refresh = "0", due }) {
  if (!due) return Number(refresh);
  const ahead = (Number(due) - Date.now() - clockOffset) / 1000;
  const jittered = (/** @type {number} */ seconds) =>
    Math.min(seconds, LONGEST_INTERVAL_SECONDS) * (0.5 + Math.random() / 2);
  // The page's own time may be a second old.
  if (ahead > 2) return Math.min(ahead - 1 - Math.random(), jittered(Infinity));
  const waited = Math.min(-ahead, (Date.now() - OPENED) / 1000);
  return jittered(waited < FAST_POLLING_SECONDS ? 1 : waited / 5);
}

/** @param {number} seconds */
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** A hidden page stops polling, unless it must see an anchored result before its deadline. */
const whenVisible = () =>
  document.hidden &&
  !document.querySelector("[data-keep-watching]") &&
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

/** Calls `prepare` with each region that is swapped in.
 * @param {Prepare} prepare */
export async function keepCurrent(prepare) {
  showTimes();
  setInterval(showTimes, 1000);
  const offline = byId("offline");
  let seconds = secondsUntilPoll(main.dataset);
  while (seconds) {
    await pause(seconds);
    await whenVisible();
    try {
      seconds = update(await fetchPage(location.href), prepare);
      offline.hidden = true;
    } catch {
      seconds = RETRY_SECONDS * (1 + Math.random());
      offline.hidden = false;
    }
  }
}
