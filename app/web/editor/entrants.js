// Turns ticked rows into entrants: merges each person's rows, and leaves out those who are
// excluded. Python's lists/entrants.py does the same.

import { MAX_WEIGHT } from "#sdk/core/lists.js";
import { counted } from "../page/words.js";
import { BLANK, comparisonKey, ROUNDED } from "./detection.js";
import { addressColumn, headingOf, unusedTickets } from "./layout.js";

/**
 * @typedef {import("./candidates.js").Candidate} Candidate
 * @typedef {import("./layout.js").Layout} Layout
 * @typedef {import("./rows.js").Table} Table
 * @typedef {{ first: Candidate, merged: Candidate[], tickets: number }} Entrant
 * @typedef {{ mark: Candidate["mark"], ticked: boolean }} Tick
 * @typedef {Map<number, Tick>} Ticks The organiser's own ticks, by line.
 * @typedef {{ text: string, about?: "repeats" | "addresses" | "tickets" }} Warning
 *
 * @typedef {object} Roster
 * @property {Entrant[]} entrants
 * @property {Map<Candidate, string>} remarks A remark on a row, such as that it is merged.
 * @property {string[]} notes
 * @property {Warning[]} warnings
 * @property {string} [error] Why it cannot be drawn from.
 */

const DIGITS_KEPT = 15;

/** @type {WeakMap<Candidate, { comparison: string, name: string, identity: string }>} */
const cachedKeys = new WeakMap();

/** @param {string} text */
const keyOf = (text) => comparisonKey(text).replaceAll(" ", "");

/**
 * Cached, since every tick builds the roster again.
 * @param {Candidate} candidate
 */
function keysOf(candidate) {
  let keys = cachedKeys.get(candidate);
  if (!keys) {
    const [own, identity] = [comparisonKey(candidate.name), keyOf(candidate.identity)];
    const name = own.replaceAll(" ", "");
    keys = { comparison: own, name, identity: BLANK.test(identity) ? "" : identity };
    cachedKeys.set(candidate, keys);
  }
  return keys;
}

/** @param {string} text */
export const quoted = (text) => `“${text.length > 60 ? `${text.slice(0, 60)}…` : text}”`;

/**
 * @param {string[]} items
 * @param {number} most
 */
export const some = (items, most = 5) =>
  items.slice(0, most).join(", ") +
  (items.length > most ? ` and ${counted(items.length - most, "more", "more")}` : "");

/** @param {Candidate[]} candidates */
const lines = (candidates) =>
  `line${candidates.length > 1 ? "s" : ""} ${some(candidates.map(({ row }) => `${row.line}`))}`;

/**
 * @param {Roster} roster
 * @param {boolean} weighted
 */
function merge(roster, weighted) {
  /** @type {Map<string, Entrant>} */
  const people = new Map();
  /** @type {[Candidate[], Candidate[], string[]]} */
  const [merged, unknown, renamed] = [[], [], []];
  roster.entrants = roster.entrants.filter((entrant) => {
    const { first: own } = entrant;
    const { identity, name } = keysOf(own);
    const person = people.get(identity);
    if (!identity) unknown.push(own);
    else if (!person) people.set(identity, entrant);
    if (!person) return true;
    const { first } = person;
    person.merged.push(own);
    person.tickets += weighted ? own.tickets : 0;
    if (person.tickets > MAX_WEIGHT) {
      roster.error = `${quoted(first.name)} has over ${counted(MAX_WEIGHT, "ticket")} in all`;
    }
    if (name !== keysOf(first).name) renamed.push(`${quoted(own.name)} as ${quoted(first.name)}`);
    merged.push(own);
    roster.remarks.set(own, `merged into line ${first.row.line}`);
    const inAll = weighted ? `${counted(person.tickets, "ticket")} in all` : "one chance in all";
    roster.remarks.set(first, inAll);
    return false;
  });
  const chance = weighted ? "with their tickets" : "which has one chance";
  if (merged.length) roster.notes.push(`Merged ${lines(merged)} into an earlier entry, ${chance}.`);
  if (unknown.length) {
    roster.warnings.push({ text: `Not merged, with nothing to merge by: ${lines(unknown)}.` });
  }
  if (renamed.length) {
    roster.warnings.push({ text: `Entered under another name: ${some(renamed, 3)}.` });
  }
}

/**
 * Drops all of a person's rows if any of them is named.
 * @param {Roster} roster
 * @param {string[]} names
 */
function exclude(roster, names) {
  const unwanted = new Map(names.map((name) => [keyOf(name), { name, matches: 0 }]));
  /** @type {string[]} */
  const gone = [];
  roster.entrants = roster.entrants.filter(({ first, merged }) => {
    const rows = [first, ...merged];
    const knownAs = new Set([keysOf(first).identity, ...rows.map((each) => keysOf(each).name)]);
    const found = [...knownAs].flatMap((key) => unwanted.get(key) ?? []);
    if (!found.length) return true;
    for (const each of found) each.matches++;
    for (const each of rows) roster.remarks.set(each, "excluded");
    gone.push(quoted(first.name));
    return false;
  });
  if (gone.length) roster.notes.push(`Excluded: ${some(gone)}.`);
  const warn = (/** @type {string} */ what, /** @type {(matches: number) => boolean} */ fits) => {
    const named = [...unwanted.values()].filter(({ matches }) => fits(matches));
    const list = some(named.map(({ name }) => quoted(name)));
    if (named.length) roster.warnings.push({ text: `${what}: ${list}.` });
  };
  warn("To be excluded, but matched nobody", (matches) => matches === 0);
  warn("Excluded more than one entry each", (matches) => matches > 1);
}

/**
 * Warns if a column of e-mail addresses suggests a wrong or a missing merge.
 * @param {Roster} roster
 * @param {number} column
 */
function compareAddresses({ entrants, remarks, warnings }, column) {
  /** @type {Map<string, Candidate>} */
  const owners = new Map();
  /** @type {[Candidate[], Candidate[]]} */
  const [mixed, shared] = [[], []];
  for (const { first, merged } of entrants) {
    const cells = [first, ...merged].map(({ row }) => row.cells[column] ?? "");
    const addresses = [...new Set(cells.filter((cell) => cell.includes("@")).map(keyOf))];
    if (addresses.length > 1) mixed.push(first);
    for (const address of addresses) if (!owners.has(address)) owners.set(address, first);
    // Entries with the same name are reported as repeats.
    const hasOtherName = (/** @type {string} */ address) =>
      keysOf(owners.get(address) ?? first).name !== keysOf(first).name;
    if (addresses.some(hasOtherName)) shared.push(first);
  }
  /** @type {(rows: Candidate[], problem: string, remark: string) => void} */
  const warn = (rows, problem, remark) => {
    if (!rows.length) return;
    for (const each of rows) remarks.set(each, remark);
    const names = some(rows.map(({ name }) => quoted(name)));
    warnings.push({ text: `${problem}: ${names}.`, about: "addresses" });
  };
  const problem = "Merged from rows with different e-mail addresses, so perhaps not one person";
  warn(mixed, problem, "merged from different addresses");
  warn(shared, "The same e-mail address as an earlier entry", "repeated address");
}

/**
 * @param {Roster} roster
 * @returns {Warning[]}
 */
function repeats({ entrants, remarks }) {
  /** @type {Map<string, Candidate[]>} */
  const alike = new Map();
  for (const { first } of entrants) {
    const copies = alike.get(keysOf(first).comparison);
    if (copies) copies.push(first);
    else alike.set(keysOf(first).comparison, [first]);
  }
  const repeated = [...alike.values()].filter((copies) => copies.length > 1);
  if (!repeated.length) return [];
  for (const each of repeated.flat()) remarks.set(each, remarks.get(each) ?? "repeated");
  const [copies, more] = [repeated[0], repeated.length - 1];
  const [{ name }] = copies;
  const example = copies.every((each) => each.name.toUpperCase() === name.toUpperCase())
    ? `${quoted(name)} is in the list ${counted(copies.length, "time")}`
    : `${counted(copies.length, "entry", "entries")} look the same as ${quoted(name)}`;
  const also = more ? `, and ${counted(more, "more is", "more are")} repeated` : "";
  return [
    { text: `${example}${also}. Every copy is kept and has its own chance.`, about: "repeats" },
  ];
}

/**
 * @param {string[]} names
 * @returns {Warning[]}
 */
function rounded(names) {
  const long = names.filter((name) => name.length > DIGITS_KEPT && /^\d+$/.test(name));
  const zeroed = long.every((name) => /^0+$/.test(name.slice(DIGITS_KEPT))) && long[0];
  const example = names.find((name) => ROUNDED.test(name)) ?? zeroed;
  const looks = "looks like a long number that a spreadsheet has rounded";
  return example ? [{ text: `${quoted(example)} ${looks}.` }] : [];
}

/**
 * Rows below the last total may be prices or averages, but may also be late entrants.
 * @param {Roster} roster
 * @param {Candidate[]} ticked
 * @returns {Warning[]}
 */
function belowTotal({ entrants, remarks }, ticked) {
  const late = entrants.map(({ first }) => first).filter(({ below }) => below);
  if (!late.length || ticked.some(({ row }) => row === late[0].below)) return [];
  for (const each of late) remarks.set(each, remarks.get(each) ?? "below the total");
  const names = some(late.map(({ name }) => quoted(name)));
  return [{ text: `Entered, though below the last total: ${names}.` }];
}

/** @param {Candidate} candidate */
export const canEnter = ({ fault, tickets }) => !fault && tickets > 0;

/**
 * The organiser's own tick on a row. It lapses if a change of columns gives the row another mark.
 * @param {Candidate} candidate
 * @param {Ticks} ticks
 */
export function decision({ row, mark }, ticks) {
  const tick = ticks.get(row.line);
  return tick?.mark === mark ? tick?.ticked : undefined;
}

/**
 * @param {Candidate} candidate
 * @param {Ticks} ticks
 */
export const isTicked = (candidate, ticks) =>
  canEnter(candidate) && (decision(candidate, ticks) ?? !candidate.mark);

/**
 * @param {Table} table
 * @param {Layout} layout
 * @param {Candidate[]} ticked
 * @param {string[]} excluded
 * @returns {Roster}
 */
export function buildRoster(table, layout, ticked, excluded) {
  const entrants = ticked.map((first) => ({ first, merged: [], tickets: first.tickets }));
  /** @type {Roster} */
  const roster = { entrants, remarks: new Map(), notes: [], warnings: [] };
  if (layout.mergeBy.length) merge(roster, layout.weights !== null);
  if (excluded.length) exclude(roster, excluded);
  roster.warnings.unshift(
    ...repeats(roster),
    ...rounded(roster.entrants.map(({ first }) => first.name)),
  );
  const addresses = addressColumn(table, layout);
  if (addresses !== undefined) compareAddresses(roster, addresses);
  roster.warnings.push(...belowTotal(roster, ticked));
  const unused = unusedTickets(table, layout);
  if (unused !== undefined) {
    const column = `The column ${quoted(headingOf(table, layout, unused))}`;
    const text = `${column} looks like tickets, but is not used: all have the same chance.`;
    roster.warnings.push({ text, about: "tickets" });
  }
  return roster;
}

/**
 * The rest of the organiser's table. A joined name's parts are kept, for a mail merge.
 * @param {Table} table
 * @param {Layout} layout
 * @param {Roster} roster
 * @returns {import("./slip_table.js").OtherColumns}
 */
export function otherColumns(table, layout, { entrants }) {
  const taken = [layout.weights, ...(layout.columns.length === 1 ? layout.columns : [])];
  const rest = layout.used.filter((column) => !taken.includes(column));
  return {
    headings: rest.map((column) => headingOf(table, layout, column) || `Column ${column + 1}`),
    rows: entrants.map(({ first }) => rest.map((column) => first.row.cells[column] ?? "")),
  };
}
