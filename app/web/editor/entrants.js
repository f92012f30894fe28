// Who goes into the hat: one entry for each person, and nobody who is ticked out or excluded.
// lists/people.py does the same.

import { MAX_WEIGHT } from "#sdk/core/lists.js";
import { counted } from "#sdk/pages/words.js";
import { BLANK, look, ROUNDED } from "./detection.js";
import { headingOf, unusedTickets } from "./layout.js";

/**
 * @typedef {import("./layout.js").Candidate} Candidate
 * @typedef {import("./layout.js").Layout} Layout
 * @typedef {import("./tables.js").Table} Table
 * @typedef {{ first: Candidate, merged: Candidate[], tickets: number }} Entrant
 * @typedef {Map<number, { mark: Candidate["mark"], ticked: boolean }>} Ticks By line.
 * @typedef {{ text: string, about?: "repeats" | "tickets" }} Warning
 *
 * @typedef {object} Hat
 * @property {Entrant[]} entrants
 * @property {Map<Candidate, string>} fates A remark on a row, such as that it is merged.
 * @property {string[]} notes
 * @property {Warning[]} warnings
 * @property {string} [obstacle] Why it cannot be drawn from.
 */

const DIGITS_KEPT = 15;

/** @type {WeakMap<Candidate, { look: string, name: string, identity: string }>} */
const known = new WeakMap();

/** @param {string} text */
const keyOf = (text) => look(text).replaceAll(" ", "");

/**
 * Kept, since every tick fills the hat again.
 * @param {Candidate} candidate
 */
function keysOf(candidate) {
  let keys = known.get(candidate);
  if (!keys) {
    const [own, identity] = [look(candidate.name), keyOf(candidate.identity)];
    const name = own.replaceAll(" ", "");
    keys = { look: own, name, identity: BLANK.test(identity) ? "" : identity };
    known.set(candidate, keys);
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
 * @param {Hat} hat
 * @param {boolean} weighted
 */
function merge(hat, weighted) {
  /** @type {Map<string, Entrant>} */
  const people = new Map();
  /** @type {[Candidate[], Candidate[], string[]]} */
  const [merged, unknown, renamed] = [[], [], []];
  hat.entrants = hat.entrants.filter((entrant) => {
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
      hat.obstacle = `${quoted(first.name)} has over ${counted(MAX_WEIGHT, "ticket")} in all`;
    }
    if (name !== keysOf(first).name) renamed.push(`${quoted(own.name)} as ${quoted(first.name)}`);
    merged.push(own);
    hat.fates.set(own, `merged into line ${first.row.line}`);
    const inAll = weighted ? `${counted(person.tickets, "ticket")} in all` : "one chance in all";
    hat.fates.set(first, inAll);
    return false;
  });
  const chance = weighted ? "with their tickets" : "which has one chance";
  if (merged.length) hat.notes.push(`Merged ${lines(merged)} into an earlier entry, ${chance}.`);
  if (unknown.length) {
    hat.warnings.push({ text: `Not merged, with nothing to merge by: ${lines(unknown)}.` });
  }
  if (renamed.length) {
    hat.warnings.push({ text: `Entered under another name: ${some(renamed, 3)}.` });
  }
}

/**
 * A person goes whole, whichever of their rows is named.
 * @param {Hat} hat
 * @param {string[]} names
 */
function exclude(hat, names) {
  const unwanted = new Map(names.map((name) => [keyOf(name), { name, matches: 0 }]));
  /** @type {string[]} */
  const gone = [];
  hat.entrants = hat.entrants.filter(({ first, merged }) => {
    const rows = [first, ...merged];
    const knownAs = new Set([keysOf(first).identity, ...rows.map((each) => keysOf(each).name)]);
    const found = [...knownAs].flatMap((key) => unwanted.get(key) ?? []);
    if (!found.length) return true;
    for (const each of found) each.matches++;
    for (const each of rows) hat.fates.set(each, "excluded");
    gone.push(quoted(first.name));
    return false;
  });
  if (gone.length) hat.notes.push(`Excluded: ${some(gone)}.`);
  const warn = (/** @type {string} */ what, /** @type {(matches: number) => boolean} */ fits) => {
    const named = [...unwanted.values()].filter(({ matches }) => fits(matches));
    const list = some(named.map(({ name }) => quoted(name)));
    if (named.length) hat.warnings.push({ text: `${what}: ${list}.` });
  };
  warn("To be excluded, but matched nobody", (matches) => matches === 0);
  warn("Excluded more than one entry each", (matches) => matches > 1);
}

/**
 * @param {Hat} hat
 * @returns {Warning[]}
 */
function repeats({ entrants, fates }) {
  /** @type {Map<string, Candidate[]>} */
  const alike = new Map();
  for (const { first } of entrants) {
    const copies = alike.get(keysOf(first).look);
    if (copies) copies.push(first);
    else alike.set(keysOf(first).look, [first]);
  }
  const repeated = [...alike.values()].filter((copies) => copies.length > 1);
  if (!repeated.length) return [];
  for (const each of repeated.flat()) fates.set(each, fates.get(each) ?? "repeated");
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
 * That is where a sheet has its prices and averages, but also its latecomers.
 * @param {Hat} hat
 * @param {Candidate[]} ticked
 * @returns {Warning[]}
 */
function belowTotal({ entrants, fates }, ticked) {
  const late = entrants.map(({ first }) => first).filter(({ below }) => below);
  if (!late.length || ticked.some(({ row }) => row === late[0].below)) return [];
  for (const each of late) fates.set(each, fates.get(each) ?? "below the total");
  const names = some(late.map(({ name }) => quoted(name)));
  return [{ text: `Entered, though below the last total: ${names}.` }];
}

/** @param {Candidate} candidate */
export const canEnter = ({ fault, tickets }) => !fault && tickets > 0;

/**
 * What the organiser has said of a row. It lapses when other columns give the row another mark.
 * @param {Candidate} candidate
 * @param {Ticks} ticks
 */
export function decision({ row, mark }, ticks) {
  const said = ticks.get(row.line);
  return said?.mark === mark ? said?.ticked : undefined;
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
 * @returns {Hat}
 */
export function fillHat(table, layout, ticked, excluded) {
  const entrants = ticked.map((first) => ({ first, merged: [], tickets: first.tickets }));
  /** @type {Hat} */
  const hat = { entrants, fates: new Map(), notes: [], warnings: [] };
  if (layout.mergeBy.length) merge(hat, layout.weights !== null);
  if (excluded.length) exclude(hat, excluded);
  hat.warnings.unshift(...repeats(hat), ...rounded(hat.entrants.map(({ first }) => first.name)));
  hat.warnings.push(...belowTotal(hat, ticked));
  const unused = unusedTickets(table, layout);
  if (unused !== undefined) {
    const column = `The column ${quoted(headingOf(table, layout, unused))}`;
    const text = `${column} looks like tickets, but is not used: all have the same chance.`;
    hat.warnings.push({ text, about: "tickets" });
  }
  return hat;
}

/**
 * The rest of the organiser's table. The parts of a joined name stay, for a letter's greeting.
 * @param {Table} table
 * @param {Layout} layout
 * @param {Hat} hat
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
