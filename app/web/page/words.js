// Numbers, times and sentences, written as site/wording.py writes them.

/** @param {number} count @param {string} one */
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en-US")} ${count === 1 ? one : many}`;

/** @param {string} text */
export const sentence = (text) =>
  text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

/** In the reader's zone, and in English like the words around it. @param {number} time */
export function localTime(time) {
  const own = new Intl.DateTimeFormat().resolvedOptions().locale;
  const date = new Date(time);
  return date.toLocaleString(/^en\b/.test(own) ? own : "en-GB", {
    weekday: "short",
    day: "numeric",
    month: "short",
    year: "numeric",
    hour: "numeric",
    minute: "2-digit",
    second: date.getUTCSeconds() ? "2-digit" : undefined,
    timeZoneName: "short",
  });
}

/** @param {number} time */
export const clock = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");
