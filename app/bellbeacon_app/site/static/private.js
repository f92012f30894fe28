// The form for a private list. Names stay here: the server gets their salted hashes, and the terms.

import { demand } from "./bytes.js";
import { entryOf, IN_LINK, makeSlips, plainForm, slipText } from "./lists.js";
import { readList } from "./reader.js";
import { counted, sentence } from "./words.js";

const SHOWN = 200;
const HASHED_AT_ONCE = 2000;
/** All that is ever sent, besides the hashes and their tickets. */
const TERMS = [
  "kind",
  "count",
  "reserves",
  "prizes",
  "at",
  "zone",
  "label",
  "api_key",
  "require_certified",
  "token",
];

const byId = (id) => document.getElementById(id);

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

const note = (kind, text) => element("p", { className: `note ${kind}` }, sentence(text));

function optionsOf(form) {
  const data = new FormData(form);
  const answer = (name) => ({ yes: true, no: false })[data.get(name)];
  return {
    columns: data.getAll("column").map(Number),
    weights: Number(data.get("weights")),
    header: answer("header"),
    totalRow: answer("total_row"),
    hiddenRows: answer("hidden_rows"),
    delimiter: data.get("delimiter").replace("tab", "\t"),
    encoding: data.get("encoding").trim(),
    sheet: data.get("sheet"),
    wholeLines: data.has("whole_lines"),
    dropRepeats: data.has("drop_repeats"),
    maxEntries: Number(form.dataset.maxEntries),
  };
}

function fillSelect(select, options, chosen) {
  select?.replaceChildren(
    select.options[0],
    ...options.map(([value, words]) => new Option(words, value, false, value === chosen)),
  );
}

function showMenus({ columns = [], sheets = [] }, chosen) {
  const words = ({ number, heading }) => `${number}: ${heading.slice(0, 50)}`;
  const boxes = columns.map((column) => {
    const box = {
      type: "checkbox",
      name: "column",
      value: column.number,
      checked: chosen.columns.includes(column.number),
    };
    const text = element(
      "span",
      {},
      words(column),
      " ",
      element("small", {}, column.example.slice(0, 50)),
    );
    return element("label", { className: "tick" }, element("input", box), text);
  });
  byId("columns").replaceChildren(byId("columns").querySelector("legend"), ...boxes);
  fillSelect(
    byId("weights"),
    columns.map((column) => [column.number, words(column)]),
    chosen.weights,
  );
  fillSelect(
    byId("sheet"),
    sheets.map((name) => [name, name]),
    chosen.sheet,
  );
  byId("column-menu").hidden = columns.length < 2 && !chosen.columns.length;
  byId("sheet-menu").hidden = sheets.length < 2;
  byId("reading").open ||= columns.length > 1 || sheets.length > 1;
}

function showList({ entries, weights, notes, warnings }) {
  const row = (at, properties) => {
    const tickets = weights ? [element("small", {}, counted(weights[at], "ticket"))] : [];
    return element("li", properties, element("bdi", {}, entries[at]), ...tickets);
  };
  const rows = entries.slice(0, SHOWN).map((_, at) => row(at, {}));
  if (entries.length > SHOWN)
    rows.push(row(entries.length - 1, { className: "last", value: entries.length }));
  byId("size").textContent = counted(entries.length, "entry", "entries");
  byId("preview")
    .querySelector("ol")
    .replaceChildren(...rows);
  byId("remarks").replaceChildren(
    ...notes.map((text) => note("", text)),
    ...warnings.map((text) => note("warning", text)),
  );
  byId("preview").hidden = false;
}

async function seal(form) {
  demand(
    globalThis.crypto?.subtle,
    "browsers offer cryptography only on HTTPS pages, and this is not one",
  );
  const [file, pasted, options] = [byId("file").files[0], byId("entries").value, optionsOf(form)];
  demand(!(file && pasted.trim()), "there is both a pasted list and a file; keep only one");
  const menus = {};
  let reading;
  try {
    reading = await readList(
      file ? new Uint8Array(await file.arrayBuffer()) : pasted,
      options,
      menus,
    );
  } catch (error) {
    byId("reading").open = true;
    throw error;
  } finally {
    showMenus(menus, options);
  }
  const [slips, hashes] = [makeSlips(reading.entries), []];
  while (hashes.length < slips.length) {
    hashes.push(
      ...(await Promise.all(
        slips.slice(hashes.length, hashes.length + HASHED_AT_ONCE).map(entryOf),
      )),
    );
  }
  showList(reading);
  return { slips, hashes, weights: reading.weights };
}

async function send(form, { hashes, weights }, reviewed) {
  const body = new FormData();
  for (const [name, value] of new FormData(form)) if (TERMS.includes(name)) body.set(name, value);
  body.set("hashes", hashes.join(" "));
  body.set("tickets", weights?.join(" ") ?? "");
  body.set("reviewed", reviewed);
  try {
    return await fetch(form.action, { method: "POST", body });
  } catch {
    throw new Error(
      "the beacon did not answer. Press the same button again: that cannot make a second draw",
    );
  }
}

/** A spreadsheet would run a cell that begins like a formula, and may start one after a semicolon. */
function csvCell(value) {
  const guarded = (part) => (/^"*[=+\-@]/.test(plainForm(part)) ? `'${part}` : part);
  return `"${`${value}`.split(";").map(guarded).join(";").replaceAll('"', '""')}"`;
}

function handOver({ slips, weights }, page) {
  const rows = slips.map((slip, at) => {
    const text = slipText(slip);
    return [
      slip.row,
      slip.name,
      weights?.[at] ?? 1,
      text,
      page + IN_LINK + encodeURIComponent(text),
    ];
  });
  const lines = [["Row", "Entry", "Tickets", "Slip", "Link"], ...rows].map(
    (row) => `${row.map(csvCell).join(",")}\r\n`,
  );
  byId("slips").href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  byId("draw-page").href = page;
  byId("unpublished").hidden = true;
  byId("published").hidden = false;
  byId("published").focus();
  byId("slips").click();
}

export function runPrivateForm(form) {
  // The salts last until the list changes, so that a repeated sending is the same request.
  let sealed = null;
  async function step(reviewed) {
    const list = (sealed ??= await seal(form));
    const response = await send(form, list, reviewed);
    if (response.redirected) return handOver(list, response.url);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const confirmation = page.getElementById("confirmation");
    demand(confirmation, `the beacon answered ${response.status}; try again`);
    byId("confirmation").replaceWith(confirmation);
    byId("refusal").replaceChildren(...page.getElementById("refusal").children);
  }
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const reviewed = event.submitter?.name === "reviewed" ? event.submitter.value : "";
    byId("refusal").replaceChildren();
    form.inert = true;
    try {
      await step(reviewed);
    } catch (error) {
      byId("refusal").replaceChildren(Object.assign(note("bad", error.message), { role: "alert" }));
    }
    form.inert = false;
    byId(byId("refusal").children.length ? "refusal" : "preview").focus();
  });
  byId("local").addEventListener("input", ({ target }) => {
    sealed = null;
    byId("preview").hidden = true;
    byId("confirmation").replaceChildren();
    // These choices were made for the list that this one replaces.
    if (target.id === "file") {
      showMenus({}, { columns: [] });
      for (const id of ["header", "total_row", "hidden_rows", "delimiter", "encoding"])
        byId(id).value = "";
    }
  });
  for (const button of form.querySelectorAll("[data-check]")) button.disabled = false;
}
