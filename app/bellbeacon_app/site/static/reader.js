// Picks the entries and tickets out of a table's rows, for a list that must not leave the browser.
// It takes the options of the server's reader, and asks wherever that one might.

import { demand } from "./bytes.js";
import { isPlainText, MAX_WEIGHT, plainForm } from "./lists.js";
import { ask, readTable, UNDECODED } from "./tables.js";
import { counted } from "./words.js";
import { Formatted } from "./workbook.js";

const TITLE_ROWS = 30;
const MENU_COLUMNS = 200;
const HEADING_WORD =
  /(^|\P{L})(\p{L}*names?|e-?mails?|ids?|address|numbers?|entr(y|ies|ants?)|participants?|attendees?|members?|students?|tickets?|list|your|nom|nombre|nome|naam|teilnehmer|имя|фио|姓名|名前|氏名|이름)(?!\p{L})/iu;
/** A first row that lacks what all the others have, or the reverse, may be a heading. */
const SHAPES = [
  HEADING_WORD,
  /\d/,
  /@/,
  /\p{L}/u,
  /[:?*]$/,
  /^(#|\/\/)/,
  /[,;|]/,
  /(^|\s)\p{Lu}\S*$/u,
];
const TOTAL =
  /^((GRAND|SUB)?-?TOTA+L[SET]?|SUM(M[AE])?|GESAMT(SUMME)?|SOMME|COUNT|ИТОГО|ВСЕГО|合[计計]|합계)(TICKETS|ENTRIES)?([:=(\d].*)?$/;

const textAt = (row, column) => `${row.cells[column - 1] ?? ""}`;
const width = (row) => row.cells.filter(Boolean).length;
const named = (row) =>
  `line ${row.line} (“${row.cells.filter(Boolean).slice(0, 4).join(", ").slice(0, 80)}”)`;

function leftOut(rows, why) {
  const lines = rows
    .slice(0, 5)
    .map((row) => row.line)
    .join(", ");
  const more = rows.length > 5 ? ` and ${counted(rows.length - 5, "more", "more")}` : "";
  return rows.length ? [`Left out line${rows.length > 1 ? "s" : ""} ${lines}${more}: ${why}.`] : [];
}

function columnsOf(rows) {
  const used = new Set();
  for (const { cells } of rows) cells.forEach((cell, at) => cell && used.add(at + 1));
  return [...used]
    .sort((a, b) => a - b)
    .slice(0, MENU_COLUMNS)
    .map((number) => {
      const example =
        rows
          .slice(1, TITLE_ROWS)
          .map((row) => textAt(row, number))
          .find(Boolean) ?? "";
      return { number, heading: textAt(rows[0], number), example };
    });
}

/** Lone cells are a title only above a row that reads as headings. */
function topOf(rows) {
  const wide = rows.slice(0, TITLE_ROWS).findIndex((row) => width(row) > 1);
  return rows[wide]?.cells.some((cell) => HEADING_WORD.test(cell)) ? wide : 0;
}

function standsOut([first, ...below], column) {
  const others = below.slice(0, 200).map((row) => textAt(row, column));
  const differs = (shape) =>
    others.every((text) => shape.test(text) !== shape.test(textAt(first, column)));
  const heading =
    HEADING_WORD.test(textAt(first, column)) && !others.every((text) => HEADING_WORD.test(text));
  return heading || (others.length > 1 && SHAPES.some(differs));
}

function totalsOf(rows, said) {
  if (said === false || !rows.length) return [];
  const last = rows.at(-1);
  const totals = rows.filter((row) =>
    row.cells.slice(0, 3).some((cell) => `${cell}`.length < 40 && TOTAL.test(plainForm(`${cell}`))),
  );
  const addsUp = (cell, at) =>
    Number(cell) > 0 &&
    rows.reduce((sum, row) => sum + Number(row.cells[at]), 0) === 2 * Number(cell);
  if (!totals.length && (said || (rows.length > 3 && last.cells.some(addsUp)))) totals.push(last);
  if (totals.length && !said)
    throw ask(
      `${named(totals[0])} may be a total, not an entrant`,
      "say whether the last row is a total",
    );
  return totals;
}

function entryAt(row, columns) {
  const cells = columns.map((column) => row.cells[column - 1]).filter(Boolean);
  const entry = cells.join(" ");
  demand(entry, `line ${row.line} has nothing in column ${columns[0]}`);
  const formatted = cells.some((cell) => cell instanceof Formatted);
  demand(
    !formatted,
    `line ${row.line} has a date, an error or a formatted number as its entry; save the sheet as CSV UTF-8`,
  );
  if (entry.includes(UNDECODED)) throw ask(`${named(row)} is not UTF-8`, "name the encoding");
  demand(
    isPlainText(entry),
    `line ${row.line} has a line break, a tab or a control character inside its entry`,
  );
  return entry;
}

function ticketsAt(row, column) {
  // "1,000" and "1.000" are a thousand in one country and 1 in the next.
  const tickets = Number(/^(\d+)([.,]00?)?$/.exec(textAt(row, column))?.[1]);
  demand(
    tickets <= MAX_WEIGHT,
    `line ${row.line} has “${textAt(row, column).slice(0, 30)}” as its tickets; write a whole number from 0 to ${MAX_WEIGHT}, in digits alone`,
  );
  return tickets;
}

/** The rows that hold entrants, the columns of their entries, and notes on the other rows. */
function layoutOf({ rows: all, delimiter, certain }, options, menus) {
  const top = options.header === false ? 0 : topOf(all);
  let rows = all.slice(top);
  menus.columns = columnsOf(rows);
  const free = menus.columns
    .map((column) => column.number)
    .filter((number) => number !== options.weights);
  const columns = options.columns.length ? options.columns : free;
  if (!options.columns.length && free.length !== 1) {
    throw ask(
      `the list has ${counted(menus.columns.length, "column")}`,
      `choose the column${delimiter ? ", or keep each line whole" : ""}`,
    );
  }
  const uneven =
    delimiter &&
    rows.find(
      (row) =>
        row.cells.slice(rows[0].cells.length).some(Boolean) ||
        (width(rows[0]) > 1 && row.cells.length !== rows[0].cells.length),
    );
  demand(
    !uneven,
    uneven &&
      `${named(uneven)} has other columns than line ${rows[0].line}; put quotes around text that holds a comma or semicolon`,
  );
  if (certain) return { rows, columns, notes: [] };
  if (options.header === undefined && (menus.columns.length > 1 || standsOut(rows, columns[0]))) {
    throw ask(`${named(rows[0])} may be a heading`, "say whether the first row is a heading");
  }
  // Files that were joined repeat their headings.
  const key = (row) => row.cells.join("\t");
  const headings = new Set(options.header ? rows.filter((row) => key(row) === key(rows[0])) : []);
  rows = rows.filter((row) => !headings.has(row));
  const totals = new Set(totalsOf(rows, options.totalRow));
  const notes = [
    leftOut(all.slice(0, top), "above the headings"),
    leftOut([...headings], "the headings"),
    leftOut([...totals], "a total"),
  ];
  return { rows: rows.filter((row) => !totals.has(row)), columns, notes: notes.flat() };
}

/** Fills `menus` with the columns and sheets that it finds, even if it then throws. */
export async function readList(data, options, menus) {
  const table = await readTable(data, options, menus);
  demand(table.rows.length, "the list has no entries");
  const { rows, columns, notes } = layoutOf(table, options, menus);
  const [entries, weights, ticketless, repeats, alike] = [[], [], [], [], new Map()];
  for (const row of rows) {
    const [entry, tickets] = [
      entryAt(row, columns),
      options.weights ? ticketsAt(row, options.weights) : 1,
    ];
    const look = entry.split(/\s+/).map(plainForm).join(" ");
    if (!tickets) ticketless.push(row);
    else if (options.dropRepeats && alike.has(look)) repeats.push(row);
    else {
      entries.push(entry);
      weights.push(tickets);
      alike.set(look, { entry, count: 0, ...alike.get(look) }).get(look).count++;
    }
  }
  demand(entries.length, "the list has no entries");
  demand(
    entries.length <= options.maxEntries,
    `the list is over the limit of ${counted(options.maxEntries, "entry", "entries")}`,
  );
  const [first, ...more] = [...alike.values()].filter(({ count }) => count > 1);
  const also = more.length
    ? `, and ${counted(more.length, "other is", "others are")} repeated`
    : "";
  return {
    entries,
    weights: options.weights ? weights : null,
    notes: [
      ...notes,
      ...leftOut(ticketless, "no tickets"),
      ...leftOut(repeats, "repeats, whose tickets do not count"),
    ],
    warnings: first
      ? [
          `${first.count} entries look the same as “${first.entry.slice(0, 60)}”${also}. Every copy is kept and has its own chance.`,
        ]
      : [],
  };
}
