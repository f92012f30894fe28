// What the form says about a list: its size, the questions that must be answered, and warnings.

import { counted, sentence } from "#sdk/pages/words.js";
import { button, byId, element } from "../page/elements.js";
import { isPersonal } from "./detection.js";
import { canEnter, decision, isTicked, quoted, some } from "./entrants.js";
import { MARKS, textAt, unusedTickets } from "./layout.js";
import { DELIMITERS } from "./tables.js";

/**
 * @typedef {import("./layout.js").Candidate} Candidate
 * @typedef {import("./list_editor.js").OpenList} OpenList
 * @typedef {import("./tables.js").FileFormat} FileFormat
 * @typedef {[words: string, act: () => void]} Answer
 *
 * @typedef {object} Acts What an answer can do.
 * @property {(said: FileFormat) => void} say
 * @property {(said: Partial<import("./layout.js").Layout>) => void} lay
 * @property {(candidates: Candidate[], ticked: boolean) => void} tick
 * @property {() => void} mergeByName
 * @property {() => void} showMarked
 */

const CODE_PAGES_OFFERED = 4;

/** @param {Candidate[]} candidates */
function linesOf(candidates) {
  const named = (/** @type {Candidate} */ { row, name, mark, fault }) => {
    const text = quoted(name || row.cells.find(Boolean) || "");
    return `${row.line} (${mark === "fault" ? `${text} has ${fault}` : text})`;
  };
  const shown = candidates.map((each, at) => (at < 3 ? named(each) : ""));
  return `line${candidates.length > 1 ? "s" : ""} ${some(shown, 3)}`;
}

/** @param {import("./code_pages.js").CodePage} page */
export const codePageWords = ({ region, examples }) => `${examples.join(", ")} (${region})`;

/**
 * A doubt about the file comes alone, since its answer changes every row.
 * @param {OpenList} list
 * @param {FileFormat} said
 * @param {Acts} acts
 * @returns {[string, Answer[]][]}
 */
function questions({ table, layout, candidates, ticks }, said, acts) {
  /** @type {(words: string, choice: FileFormat) => Answer} */
  const saying = (words, choice) => [words, () => acts.say(choice)];
  if (table.sheets && table.sheets.length > 1 && !said.sheet) {
    const answers = table.sheets.map((sheet) => saying(sheet, { sheet }));
    return [["Which sheet has the list?", answers]];
  }
  if (table.codePages && !said.encoding) {
    const answers = table.codePages
      .slice(0, CODE_PAGES_OFFERED)
      .map((page) => saying(codePageWords(page), { encoding: page.encoding }));
    const more = "If none is, there are more under “How the file is read”.";
    return [
      [`This file does not say how its letters are stored. Which is spelt right? ${more}`, answers],
    ];
  }
  if (table.delimiterInDoubt && said.delimiter === undefined) {
    const answers = [",", ";"].map((delimiter) => saying(DELIMITERS[delimiter], { delimiter }));
    return [["What parts the columns? The table shows commas.", answers]];
  }
  if (table.saving.delimiter && table.rows.length === 1 && layout.used.length > 1) {
    const answers = [saying("It is one entry", { delimiter: "" })];
    return [["The list is one line. Put each entry on a line of its own.", answers]];
  }
  if (layout.headerInDoubt) {
    const row = table.rows[layout.top];
    /** @type {(words: string, header: boolean) => Answer} */
    const laying = (words, header) => [words, () => acts.lay({ header })];
    const text = `Is line ${row.line} (${quoted(textAt(row, layout.used))}) a heading?`;
    return [[text, [laying("Yes, leave it out", true), laying("No, it is an entry", false)]]];
  }
  if (!layout.columns.length) return [["Tick the column that has the names.", []]];
  const open = candidates.filter((each) => each.mark && decision(each, ticks) === undefined);
  return Object.entries(MARKS).flatMap(([mark, kind]) => {
    const rows = "asks" in kind ? open.filter((each) => each.mark === mark) : [];
    if (!rows.length) return [];
    const them = rows.length > 1 ? "them" : "it";
    /** @type {Answer[]} */
    const answers = [[`Leave ${them} out`, () => acts.tick(rows, false)]];
    if (rows.some(canEnter)) answers.push([`Enter ${them}`, () => acts.tick(rows, true)]);
    answers.push([`Show ${them}`, () => acts.showMarked()]);
    const mend = mark === "fault" ? " Mend the list, choose other columns, or go on without." : "";
    return [[sentence(`${kind.says}: ${linesOf(rows)}`) + mend, answers]];
  });
}

/**
 * @param {OpenList} list
 * @param {Acts} acts
 */
function warningsOn({ table, layout, hat }, acts) {
  /** @type {Record<string, Answer[]>} */
  const remedies = {
    repeats: [["Show them", () => acts.showMarked()]],
    tickets: [["Use it as tickets", () => acts.lay({ weights: unusedTickets(table, layout) })]],
  };
  if (!layout.mergeBy.length) {
    remedies.repeats.unshift(["Merge rows with the same name", acts.mergeByName]);
  }
  const warnings = hat.warnings
    .filter(({ about }) => about !== "tickets" || byId("list-weights"))
    .map(({ text, about = "" }, at) => remark(`warning-${at}`, text, remedies[about] ?? []));
  const hiding = byId("private-list");
  const personal = !hiding?.checked && hat.entrants.find(({ first }) => isPersonal(first.name));
  if (personal) {
    const text = `${quoted(personal.first.name)} looks like an e-mail address or a phone number, and would be public.`;
    warnings.push(
      remark("personal", text, hiding ? [["Keep the list private", () => hiding.click()]] : []),
    );
  }
  return warnings;
}

/**
 * What was left out or merged.
 * @param {OpenList} list
 */
function notesOn({ table, layout, candidates, ticks, hat }) {
  const out = candidates.filter((each) => !isTicked(each, ticks));
  const leftOut = [...new Set(out.map(({ mark }) => mark))].map((mark) => {
    const why = mark ? MARKS[mark].says : "ticked out";
    return `Left out ${linesOf(out.filter((each) => each.mark === mark))}: ${why}.`;
  });
  const top = table.rows[layout.top];
  if (layout.header && table.header === undefined) {
    const text = quoted(textAt(top, layout.columns));
    leftOut.unshift(`Left out line ${top.line} (${text}): the headings.`);
  }
  return [...leftOut, ...hat.notes];
}

/**
 * @param {string} id
 * @param {string} text
 * @param {Answer[]} answers
 */
function remark(id, text, answers) {
  const buttons = answers.map(([words, act]) => button(words, act));
  return element(
    "div",
    { id, className: "note warning", role: "group", ariaLabel: text, tabIndex: -1 },
    element("p", {}, text),
    buttons.length > 0 && element("p", { className: "actions" }, ...buttons),
  );
}

/** @param {OpenList} list */
function tally({ layout, hat: { entrants } }) {
  const tickets = entrants.reduce((sum, each) => sum + each.tickets, 0);
  const chances = layout.weights === null ? "equal chances" : counted(tickets, "ticket");
  return `${counted(entrants.length, "entry", "entries")} in the draw, with ${chances}`;
}

/**
 * @param {OpenList} list
 * @param {FileFormat} said What the organiser has said of the file.
 * @param {Acts} acts
 */
export function showRemarks(list, said, acts) {
  const asked = questions(list, said, acts);
  byId("tally").textContent = tally(list);
  byId("questions").replaceChildren(...asked.map((each, at) => remark(`question-${at}`, ...each)));
  byId("remarks").replaceChildren(...warningsOn(list, acts));
  byId("list-notes").replaceChildren(...notesOn(list).map((text) => element("li", {}, text)));
}
