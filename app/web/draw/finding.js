// The outcome and the one verdict on it. They are built together from the checked data, and take
// the place of whatever the server wrote.

import { hasPrivateList } from "#sdk/core/draws.js";
import { judge } from "#sdk/core/verdict.js";
import { demand } from "#sdk/errors.js";
import { lateCaution, linkQuestion, outcomeTitle, verdictWords } from "#sdk/pages/words.js";
import { addressed } from "../page/address.js";
import { button, element, partOf } from "../page/elements.js";
import { counted, sentence } from "../page/words.js";

/**
 * @import { Verdict } from "#sdk/core/verdict.js"
 * @import { FoundRequest } from "../page/checks.js"
 * @import { Child } from "../page/elements.js"
 */

const PER_PAGE = 1000;
const FEW = 10;

// These outlive the article, which is replaced as the draw goes on.
/** @type {boolean | null} */
let cameInTime = null;
/** @type {string[] | null} */
let names = null;

/** @param {string} className @param {Child[]} children */
const paragraph = (className, ...children) => element("p", { className }, ...children);

/** @param {{tone: string, headline: string, text: string}} words @param {Child[]} more */
function judgement({ tone, headline, text }, ...more) {
  const words = paragraph("", element("strong", {}, headline), " ", element("span", {}, text));
  const made = element("div", { className: "judgement", tabIndex: -1 }, words, ...more);
  made.dataset.tone = tone;
  return made;
}

/** For a page that has no verdict. The outcome stays as the server wrote it.
 * @param {HTMLElement} article @param {"checking" | "unchecked" | "failed"} state
 * @param {Error} [error] */
export function showTrouble(article, state, error) {
  const cause = error && sentence(error.message);
  const words = {
    checking: { headline: "Checking…", text: "Your browser is working out the verdict." },
    unchecked: {
      headline: "Not checked.",
      text: `${cause} So all that you see is the beacon’s word. The foot of this page has other ways to check it.`,
    },
    failed: {
      headline: "Do not rely on this page.",
      text: `${cause} Keep the link, and tell whoever sent it to you.`,
    },
  }[state];
  const tone = state === "failed" ? "bad" : state;
  for (const old of article.querySelectorAll(".judgement"))
    old.replaceWith(judgement({ tone, ...words }));
}

/** @param {import("#sdk/core/draws.js").Place} drawn @param {boolean} nameless */
function placeItem({ place, row, value, tickets, award }, nameless) {
  const name = nameless && row ? names?.[row - 1] : `${value}`;
  const note = [row && name && `row ${row}`, tickets && counted(tickets, "ticket")].filter(Boolean);
  return element(
    "li",
    {},
    element("span", { className: "place" }, `${place}`),
    element("bdi", {}, name ?? `Row ${row}`),
    award && element("span", { className: "award", dir: "auto" }, award),
    note.length && element("small", {}, note.join(", ")),
  );
}

/** @param {import("#sdk/core/bodies.js").Draw} draw @param {Verdict} verdict */
function outcome(draw, { places, withdrawn }) {
  const { start } = addressed();
  const shown = places.slice(start - 1, start - 1 + PER_PAGE);
  const kind = draw.kind === "integers" ? "integers" : "entries";
  const list = element("ol", { className: `outcome ${kind}`, start, translate: false });
  list.append(...shown.map((place) => placeItem(place, hasPrivateList(draw) || withdrawn)));
  if (draw.count > FEW) {
    list.classList.add("many");
    Object.assign(list, { tabIndex: 0, ariaLabel: "Outcome" });
  }
  return [element("h2", {}, outcomeTitle(draw)), element("div", { className: "readout" }, list)];
}

/** @param {HTMLElement} article @param {string[]} entries @param {number[] | null} weights */
function showEntries(article, entries, weights) {
  const rows = entries.slice(0, PER_PAGE).map((entry, at) => {
    const tickets = weights && element("small", {}, counted(weights[at], "ticket"));
    return element("li", {}, element("bdi", {}, entry), tickets);
  });
  partOf(article, "#list ol").replaceChildren(...rows);
}

/** @param {HTMLElement} article @param {FoundRequest} found */
function wordsWithoutResult(article, { round, request, known }) {
  const lacksResult = !round.end && known.seen.heldAt !== null;
  if (!lacksResult && (round.end || article.querySelector("[data-failed]"))) {
    const text =
      "The beacon gave up before its result. It could do that on purpose, for a second try, so the organiser should ask another beacon.";
    return { tone: "warning", headline: "No outcome.", text };
  }
  if (lacksResult) {
    const text =
      "This page lacks the signed result that your browser saw earlier. It may just be out of " +
      "date. If the result does not come back, tell whoever sent you the link.";
    return { tone: "warning", headline: "The result is missing.", text };
  }
  const text = request.anchor
    ? "Keep this page open: your browser will note when the beacon has signed its part."
    : "The terms are fixed, and the beacon is making the random bits.";
  return { tone: "waiting", headline: request.draw ? "Not drawn yet." : "No value yet.", text };
}

/** @param {{text: string, hint: string}} question @param {(inTime: boolean) => void} answer */
function asking({ text, hint }, answer) {
  return element(
    "div",
    { role: "group", ariaLabel: text },
    paragraph("question", text),
    paragraph("aside", hint),
    paragraph(
      "actions",
      button("Yes, before then", () => answer(true), ""),
      button("No, or I am not sure", () => answer(false), "quiet"),
    ),
  );
}

/** @param {FoundRequest} found @param {Verdict} verdict */
function aboutWitnesses({ witnesses }, { basis, deadline }) {
  const timely = witnesses.filter(({ time }) => time > 0 && time <= (deadline ?? 0)).length;
  if (basis !== "late" || !timely) return null;
  const text =
    `${counted(timely, "witness", "witnesses")} cosigned in time, but only the beacon says who they are. ` +
    "The command at the foot of this page settles it, given a policy of witnesses whom you trust.";
  return paragraph("aside", text);
}

const whosePage = () =>
  paragraph(
    "aside",
    "This page comes from the beacon itself. If you doubt whoever runs it, ",
    element("a", { href: "#yourself" }, "check from elsewhere"),
    ".",
  );

/** @param {HTMLElement} article @param {FoundRequest} found */
async function verdictPart(article, found) {
  if (!found.verdict || !found.evidence) return judgement(wordsWithoutResult(article, found));
  /** @param {boolean | null} given */
  async function answer(given) {
    cameInTime = given;
    await showFinding(article, found);
    partOf(article, ".judgement").focus();
  }
  const question = linkQuestion(found.verdict);
  found.answered = found.verdict;
  if (question && cameInTime === null) {
    return judgement(verdictWords(found.verdict), asking(question, answer));
  }
  const verdict =
    question && cameInTime
      ? await judge(found.evidence, { ...found.known, announced: question.announced })
      : found.verdict;
  found.answered = verdict;
  const undo = question && button("Change my answer", () => answer(null));
  const late = lateCaution(verdict);
  return judgement(
    verdictWords(verdict, cameInTime === false),
    late && paragraph("", late),
    aboutWitnesses(found, verdict),
    verdict.fair && whosePage(),
    undo && paragraph("actions", undo),
  );
}

/** `byRow` has the names of a private list, which the caller has checked against it.
 * @param {HTMLElement} article @param {FoundRequest} found */
export async function showFinding(article, found, byRow = names) {
  names = byRow;
  const { draw, verdict, drawn } = found;
  const parts = draw && verdict?.places.length ? outcome(draw, verdict) : [];
  const words = await verdictPart(article, found);
  const old = article.querySelector(":scope > .finding");
  demand(old, "the page has no place for its verdict");
  for (const other of article.querySelectorAll(".outcome, .judgement")) other.remove();
  old.replaceWith(element("div", { className: "finding" }, ...parts, words));
  if (draw && drawn?.entries) showEntries(article, drawn.entries, drawn.weights);
  // A live region that is put in whole is not read out.
  if (draw) partOf(document, "#announcer").textContent = partOf(words, "strong").textContent;
}
