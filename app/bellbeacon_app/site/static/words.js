// Numbers, times and sentences, written as wording.py writes them.

export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en-US")} ${count === 1 ? one : many}`;

export const clock = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");

export const sentence = (text) =>
  text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

export const items = (texts) =>
  texts.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
