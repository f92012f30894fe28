// Numbers, times and sentences, written as wording.py writes them.

export { counted, localTime, sentence } from "#sdk/pages/words.js";

/** @param {number} time */
export const clock = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");
