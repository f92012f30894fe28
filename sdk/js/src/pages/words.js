// A verdict in words for someone who has never heard of drand. The site and check.html share them.

import { isLaterThan } from "../core/anchors.js";

/** @import { Verdict } from "../core/verdict.js" */

/**
 * @typedef {object} Words
 * @property {"good" | "warning" | "waiting" | "question"} tone
 * @property {string} headline
 * @property {string} text why, and what to do if it is not fair
 */

/** The bases on which an announced link would make the draw fair. */
const NEEDS_ANNOUNCEMENT = ["late", "not remembered", "early", "no relay"];
const NOT_SHOWN = "Not shown to be fair.";

/** @param {number} count @param {string} one */
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en-US")} ${count === 1 ? one : many}`;

/** @param {string} text */
export const sentence = (text) =>
  text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

/** In the reader's zone, and in English like the words around it. @param {number} time */
export function localTime(time) {
  const own = new Intl.DateTimeFormat().resolvedOptions().locale;
  const date = new Date(time);
  return date.toLocaleString(/^en\b/.test(own) ? own : "en-GB", {
    weekday: "short",
    day: "numeric",
    month: "short",
    year: "numeric",
    hour: "numeric",
    minute: "2-digit",
    second: date.getUTCSeconds() ? "2-digit" : undefined,
    timeZoneName: "short",
  });
}

/** What stands above a draw's places. @param {import("../core/bodies.js").Draw} draw */
export function outcomeTitle({ kind, count }) {
  if (kind === "shuffle") return "The order";
  return (kind === "sample" ? "Winner" : "The number") + (count > 1 ? "s" : "");
}

/** For a visitor, who gives no time for step V5 to compare. @param {Verdict} verdict */
export function lateCaution({ anchor, request }) {
  const at = request.anchor?.at;
  if (!anchor || !at || !isLaterThan(anchor, Date.parse(at))) return null;
  return (
    `This ${request.draw ? "draw" : "request"} is later than it was set for. ` +
    "It may have been made again once an earlier outcome was known."
  );
}

/**
 * The one thing that only the visitor knows, if the verdict hangs on it. On a yes, judge again with
 * `announced`.
 * @param {Verdict} verdict @returns {{text: string, hint: string, announced: number} | null}
 */
export function linkQuestion({ basis, pinned, randomness, deadline, resultTime }) {
  if (!NEEDS_ANNOUNCEMENT.includes(basis) || !pinned || !randomness || deadline === null)
    return null;
  return {
    text: `Did this exact link reach you before ${localTime(deadline)}?`,
    hint:
      `Go by the time of the message that you opened it from. The link was made on ` +
      `${localTime(resultTime)}, so a message from before then, or with a shorter link, does not count.`,
    announced: deadline,
  };
}

/**
 * @param {Verdict} verdict
 * @param {boolean} [cameLate] whether the visitor has answered `linkQuestion` with a no
 * @returns {Words}
 */
export function verdictWords(verdict, cameLate = false) {
  const { basis, anchor, request, pinned, heldAt, deadline } = verdict;
  const [noun, outcome] = request.draw ? ["draw", "outcome"] : ["request", "value"];
  /** @param {string} text @returns {Words} */
  const doubt = (text) => ({ tone: "warning", headline: NOT_SHOWN, text });
  const steered = `Nothing looks wrong, but whoever runs the beacon could have chosen the ${outcome}`;
  const elsewhere =
    `If that matters, ask for a new ${noun} at a set time, with its link sent out beforehand, ` +
    "at a beacon that uses the public drand network.";
  const again = `A new ${noun} would give whoever dislikes this ${outcome} a second try`;
  if (!anchor || deadline === null) {
    return doubt(`${steered}, since no later public random number settles it. ${elsewhere}`);
  }
  if (basis === "unknown network") {
    return doubt(`${steered}, since its last random number may be their own. ${elsewhere}`);
  }
  const due = localTime(anchor.due);
  if (basis === "early" && !pinned) {
    return doubt(
      `The last random number was out before its time, ${due}, by this device’s clock. ` +
        "That clock may be wrong: check the link on another device.",
    );
  }
  if (basis === "other round") {
    return doubt(`The ${noun} was settled on ${due}, later than was announced. ${again}.`);
  }
  if (!verdict.randomness) {
    const noted = basis === "held" ? ", and this browser has seen that in time" : "";
    const where = basis === "held" && !pinned ? " in this browser" : "";
    return {
      tone: "waiting",
      headline: request.draw ? "Not drawn yet." : "No value yet.",
      text:
        `All but the last random number is fixed${noted}. That number is due on ${due}. ` +
        `Come back then${where} for the ${outcome} and the verdict.`,
    };
  }
  const nobody = `So neither whoever asked for it nor whoever runs the beacon could choose the ${outcome}.`;
  const before = `before its last random number came out on ${due}`;
  if (verdict.fair && basis === "held" && heldAt !== null) {
    const text = `This browser saw the ${noun} fixed on ${localTime(heldAt)}, ${before}. ${nobody}`;
    return { tone: "good", headline: "Fair.", text };
  }
  if (verdict.fair) {
    const text = `You say that you had this link, which fixes the ${noun}, ${before}. ${nobody}`;
    return { tone: "good", headline: "Fair.", text };
  }
  if (!pinned) {
    return doubt(
      `Nothing looks wrong, but this short link cannot show that the ${noun} was fixed in time. ` +
        `If a longer link reached you before ${localTime(deadline)}, open that one. ${again}.`,
    );
  }
  if (cameLate) {
    return doubt(
      `Nothing looks wrong, but a link that came afterwards could be the best of several tries. ` +
        `Ask someone whom you trust, and who had it in time, to check it. ${again}.`,
    );
  }
  return {
    tone: "question",
    headline: "Fair, if you had this link in time.",
    text: `The ${outcome} follows from the link. Only you know when that reached you.`,
  };
}
