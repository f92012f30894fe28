// Reads a cell as a number of tickets. Python's lists/tickets.py does the same.

import { anyOf } from "./detection.js";

// "1,000" and "1.000" are refused, since each is a thousand in one country and 1 in the next.
const WHOLE_NUMBER = /^(\d{1,12}|\d{1,3}(?: \d{3}){1,3})(?:[.,]00?)?$/;
const CURRENCY = anyOf("currencies");
const PRICE = new RegExp(`${CURRENCY} ?\\d[\\d.,]*|\\d[\\d.,]* ?${CURRENCY}(?![a-z\\d])`, "g");
const PHRASE = new RegExp(
  `^(?:\\D*[ (])?(\\d{1,9}) ?(?:[x×] ?)?${anyOf("ticket_units")}(?![a-z])\\D*$`,
);
const LONGEST_PHRASE = 100;

/**
 * From a whole number, or from a form's choice such as "3 tickets (£6)". Anything else gives NaN,
 * including a phrase with a second number that is not a price, such as "2 books of 5 tickets".
 * @param {string} cell
 */
export function ticketCount(cell) {
  if (cell.length > LONGEST_PHRASE) return NaN;
  // East Asian keyboards type wide digits.
  const text = cell.replace(/[０-９]/g, (digit) => digit.normalize("NFKC"));
  const found = WHOLE_NUMBER.exec(text) ?? PHRASE.exec(text.toLowerCase().replace(PRICE, ""));
  return Number(found?.[1].replaceAll(" ", ""));
}
