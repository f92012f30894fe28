// Finds the rows of an organiser's file that a public draw's entries came from. The draw records
// only the entries, so the columns that formed them are inferred from the values.

import { withoutInvisible } from "#sdk/core/lists.js";

/** @typedef {{line: number, cells: string[]}} Row */

const SAMPLE_ROWS = 200;
const MAX_COLUMNS_JOINED = 3;
const MAX_CANDIDATE_COLUMNS = 8;

/** Ignores case and spacing, as the form does when it merges rows. @param {string} text */
const normalised = (text) =>
  withoutInvisible(text).normalize("NFKC").toLowerCase().replace(/\s+/g, " ").trim();

/** As the form joins a row's columns. @param {Row} row @param {number[]} columns */
const keyOf = ({ cells }, columns) => normalised(columns.map((at) => cells[at] ?? "").join(" "));

/** Every ordered choice of up to `most` columns, shortest first.
 * @param {number[]} columns @param {number} most @returns {number[][]} */
function choices(columns, most) {
  const shorter = most > 1 ? choices(columns, most - 1) : [[]];
  const longest = shorter
    .filter((choice) => choice.length === most - 1)
    .flatMap((choice) => columns.filter((at) => !choice.includes(at)).map((at) => [...choice, at]));
  return [...shorter, ...longest];
}

/** The columns that spell the most different entries. @param {Row[]} rows @param {string[]} keys */
function entryColumns(rows, keys) {
  const step = Math.ceil(rows.length / SAMPLE_ROWS);
  const sample = rows.filter((_, at) => at % step === 0);
  const [entries, words] = [new Set(keys), new Set(keys.flatMap((key) => key.split(" ")))];
  /** @param {number[]} columns @param {(key: string) => boolean} matches */
  const count = (columns, matches) =>
    new Set(sample.map((row) => keyOf(row, columns)).filter(matches)).size;
  const width = Math.max(0, ...sample.map(({ cells }) => cells.length));
  const candidates = Array.from({ length: width }, (_, at) => ({
    at,
    score: count([at], (key) => key.split(" ").every((word) => words.has(word))),
  }))
    .filter(({ score }) => score)
    .sort((one, other) => other.score - one.score)
    .slice(0, MAX_CANDIDATE_COLUMNS)
    .map(({ at }) => at);
  const scored = choices(candidates, MAX_COLUMNS_JOINED).map((columns) => ({
    columns,
    score: count(columns, (key) => entries.has(key)),
  }));
  return scored.reduce((best, next) => (next.score > best.score ? next : best)).columns;
}

/**
 * For each entry, the rows that it may have come from. There are several if rows were merged, or if
 * entries share a name and the file's order does not tell them apart.
 * @param {Row[]} rows @param {string[]} entries @returns {Row[][]}
 */
export function matchRows(rows, entries) {
  const keys = entries.map(normalised);
  const columns = entryColumns(rows, keys);
  const byKey = new Map(keys.map((key) => [key, /** @type {Row[]} */ ([])]));
  const matched = rows.filter((row) => byKey.get(keyOf(row, columns))?.push(row));
  const sameOrder =
    matched.length === keys.length && matched.every((row, at) => keyOf(row, columns) === keys[at]);
  return keys.map((key, at) => (sameOrder ? [matched[at]] : (byKey.get(key) ?? [])));
}
