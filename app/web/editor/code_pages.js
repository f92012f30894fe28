// The code pages that an old file may be in, likeliest first, each with how its names then look.

/** @typedef {{ encoding: string, region: string, examples: string[] }} CodePage */

/** Each with the languages whose visitors most likely have it. */
const CODE_PAGES = [
  ["windows-1252", "Western European", ""],
  ["windows-1250", "Central European", "cs hr hu pl ro sk sl"],
  ["windows-1251", "Cyrillic", "be bg mk ru sr uk"],
  ["windows-1254", "Turkish", "az tr"],
  ["windows-1253", "Greek", "el"],
  ["windows-1257", "Baltic", "et lt lv"],
  ["windows-1255", "Hebrew", "he"],
  ["windows-1256", "Arabic", "ar fa ur"],
  ["macintosh", "Older Mac", ""],
  ["shift_jis", "Japanese", "ja"],
  ["euc-kr", "Korean", "ko"],
  ["gbk", "Simplified Chinese", "zh"],
  ["big5", "Traditional Chinese", "zh"],
  ["windows-874", "Thai", "th"],
  ["iso-8859-2", "Central European (ISO)", ""],
  ["koi8-r", "Cyrillic (KOI8)", ""],
];
/** What names hardly ever have, and text in the wrong code page often has. */
const ODDITIES = [
  /[^\p{L}\p{M} -~’“”–€]/gu,
  /\p{Ll}(?![A-Z])\p{Lu}/gu,
  /[A-Za-z](?=[^\P{L}\p{Script=Latin}])|[^\P{L}\p{Script=Latin}](?=[A-Za-z])/gu,
  /[À-ž](?=[À-ž]{2})/g,
  /[ªºµƒˆ\uff61-\uff9f]/g,
  /^(?![a-z])\p{Ll}/gu,
];
const SAMPLED = 200;
const SHOWN = 3;

/**
 * @param {string} text
 * @returns {string[]} The cells that are not plain ASCII.
 */
function unusualCells(text) {
  const cells = new Set();
  for (const [cell] of text.matchAll(/[^\t\r\n,;"]+/g)) {
    if (/[^ -~]/.test(cell)) cells.add(cell.trim().slice(0, 40));
    if (cells.size === SAMPLED) break;
  }
  return [...cells];
}

/**
 * @param {Uint8Array} bytes
 * @param {readonly string[]} languages The visitor's.
 * @returns {CodePage[]}
 */
export function likelyCodePages(bytes, languages) {
  const spoken = languages.map((language) => language.split("-")[0]);
  const readings = CODE_PAGES.flatMap(([encoding, region, users]) => {
    let cells;
    try {
      cells = unusualCells(new TextDecoder(encoding, { fatal: true }).decode(bytes));
    } catch {
      return [];
    }
    const odd = cells.flatMap((cell) => ODDITIES.flatMap((each) => cell.match(each) ?? []));
    const local = users.split(" ").some((language) => spoken.includes(language));
    return [{ encoding, region, cells, oddness: odd.length - (local ? 0.5 : 0) }];
  });
  readings.sort((one, other) => one.oddness - other.oddness);
  const distinct = readings.filter(
    ({ cells }, at) => readings.findIndex((each) => `${each.cells}` === `${cells}`) === at,
  );
  // The names that tell a code page from its rivals come first.
  return distinct.map(({ encoding, region, cells }) => {
    const sharing = (/** @type {string} */ cell) =>
      distinct.filter((each) => each.cells.includes(cell)).length;
    const ranked = cells.map((cell) => ({ cell, shared: sharing(cell) }));
    ranked.sort((one, other) => one.shared - other.shared);
    return { encoding, region, examples: ranked.slice(0, SHOWN).map(({ cell }) => cell) };
  });
}
