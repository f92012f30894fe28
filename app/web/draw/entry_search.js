// "Find my entry", in a verified list and outcome.

import { hasPrivateList } from "#sdk/core/draws.js";
import { plainForm } from "#sdk/core/lists.js";
import { entryOf, parseSlip } from "#sdk/core/slips.js";
import { counted } from "../page/words.js";

/**
 * A Verdict has this shape. `places` is null until the round has a result.
 * @typedef {Pick<import("#sdk/core/verdict.js").Verdict, "request" | "entries" | "weights">
 *   & {places: import("#sdk/core/draws.js").Place[] | null}} Drawn
 */

const MAX_SHOWN = 20;
const APOSTROPHES = /['`´‘’‛′ʹʻʼʾʿ]/g;
// The accents of Latin, Greek and Cyrillic. In other scripts a mark makes another letter.
const ACCENTS = /[\u0300-\u036f]/g;
/** Letters that Unicode does not decompose. @type {Record<string, string>} */
const TYPED_AS = { Æ: "AE", Ð: "D", Đ: "D", Ħ: "H", Ł: "L", Ø: "O", Œ: "OE", Þ: "TH" };

/** @type {WeakMap<string[], string[]>} */
const searchForms = new WeakMap();

/** Ignores case, accents and apostrophes, which people often leave out when they type.
 * @param {string} text */
const searchForm = (text) =>
  plainForm(text.replace(APOSTROPHES, ""))
    .replace(/.{1,300}/gsu, (piece) => piece.normalize("NFD"))
    .replace(ACCENTS, "")
    .toUpperCase()
    .replace(/[ÆÐĐĦŁØŒÞ]/g, (letter) => TYPED_AS[letter]);

/** @param {Drawn} drawn @param {number} row from 1 @param {string} name */
function describeEntry({ weights, places }, row, name) {
  const tickets = weights ? `, with ${counted(weights[row - 1], "ticket")}` : "";
  const listed = `${name} is in row ${row}${tickets}.`;
  if (!places) return listed;
  const won = places.find((place) => place.row === row);
  if (won) return `${listed} Drawn in place ${won.place}${won.award && `: ${won.award}`}.`;
  return `${listed} ${places.length ? "Not drawn." : "There is no outcome yet."}`;
}

/** @param {Drawn} drawn @param {string[]} entries @param {string} typed */
async function bySlip(drawn, entries, typed) {
  const slip = parseSlip(typed);
  if (!slip) {
    return "That is not a slip. Paste all of the slip or the link that the organiser gave you.";
  }
  if (entries[slip.row - 1] === (await entryOf(slip)))
    return describeEntry(drawn, slip.row, slip.name);
  return "This slip is NOT in the list. Check that it is whole and for this draw, then ask the organiser.";
}

/** @param {Drawn} drawn @param {string[]} entries @param {string} typed */
function byName(drawn, entries, typed) {
  const forms = searchForms.get(entries) ?? entries.map(searchForm);
  searchForms.set(entries, forms);
  const wanted = searchForm(typed);
  /** @param {(form: string, at: number) => boolean} matches */
  const where = (matches) => forms.flatMap((form, at) => (matches(form, at) ? [at] : []));
  const found = wanted
    ? [...where((form) => form === wanted), ...where((f) => f !== wanted && f.includes(wanted))]
    : where((_, at) => entries[at].includes(typed.trim()));
  const lines = found.slice(0, MAX_SHOWN).map((at) => describeEntry(drawn, at + 1, entries[at]));
  const more = found.length - MAX_SHOWN;
  if (more > 0) lines.push(`And ${counted(more, "more", "more")}; type more of the entry.`);
  return found.length ? lines : ["No entry contains that."];
}

/**
 * A line for each matching entry: by name, or by slip in a private list.
 * @param {Drawn} drawn @param {string} typed @returns {Promise<string[]>}
 */
export async function findInDraw(drawn, typed) {
  const { request, entries } = drawn;
  if (!entries || !plainForm(typed)) return [];
  if (hasPrivateList(request.draw)) return [await bySlip(drawn, entries, typed)];
  return byName(drawn, entries, typed);
}
