// Checks an article that carries its pulses, and writes what came of that into it.

import { hasPrivateList } from "#sdk/core/draws.js";
import { isCertified } from "#sdk/core/plans.js";
import { CannotCheckError } from "#sdk/errors.js";
import { offerAnnouncement } from "../draw/announcement.js";
import { offerFinder } from "../draw/finder.js";
import { showFinding, showTrouble } from "../draw/finding.js";
import { offerSaving } from "../draw/saving.js";
import { isOfRequest, runChecks } from "./checks.js";
import { items, partOf } from "./elements.js";
import { sentence } from "./words.js";

/** @param {import("./checks.js").Found} found */
function summary({ round, pulse, request, draw, verdict, randomness, withdrawn }) {
  const mask = request?.anchor ? ", and from drand’s signature" : "";
  let text = "The beacon signed these bits.";
  if (draw && verdict?.places.length) {
    text = `This outcome follows from the signed plan and bits${mask}.`;
  } else if (mask && randomness) text = `These bits follow from the signed ones${mask}.`;
  else if (mask && verdict) {
    text = `The beacon has signed its result. The ${draw ? "outcome" : "value"} awaits drand.`;
  } else if (!randomness && (pulse || round?.end)) text = "The beacon signed this record.";
  else if (!randomness) text = "The beacon signed this plan. There is no result yet.";
  if (draw && withdrawn) text += " The list was withdrawn, so its entries were not checked.";
  const uncertified = randomness && round && !isCertified(round.plan.body);
  return uncertified ? `${text} That does not make the bits certified.` : text;
}

/** @param {HTMLElement} article @param {import("./checks.js").FoundRequest} found */
async function present(article, found) {
  if (found.lacking) showTrouble(article, "unchecked", found.lacking);
  else if (found.draw || found.request.anchor) await showFinding(article, found);
  if (!found.draw) return;
  offerAnnouncement(article, found);
  offerSaving(article, found);
  if (!found.drawn?.entries) return;
  offerFinder(article, found.drawn);
  if (hasPrivateList(found.draw))
    await (await import("../draw/organiser.js")).offerNames(article, found, found.drawn.entries);
}

/** @param {HTMLElement} article */
export async function verify(article) {
  const panel = partOf(article, ".check");
  /** @param {string} verdict @param {string} headline @param {string} text */
  const say = (verdict, headline, text) => {
    panel.dataset.verdict = article.dataset.verdict = verdict;
    partOf(panel, ".verdict strong").textContent = headline;
    partOf(panel, ".verdict span").textContent = sentence(text);
  };
  /** @type {string[]} */
  const done = [];
  say("checking", "Checking…", "Your browser is checking this page.");
  showTrouble(article, "checking");
  try {
    const found = await runChecks(article, (step) => done.push(step));
    if (isOfRequest(found)) await present(article, found);
    if (found.lacking) say("unchecked", "Not fully checked.", found.lacking.message);
    else say("verified", "Verified in your browser.", summary(found));
  } catch (thrown) {
    const error = /** @type {Error} */ (thrown);
    const state = error instanceof CannotCheckError ? "unchecked" : "failed";
    const headline =
      state === "failed" ? "Check failed. Do not rely on this page." : "Cannot check.";
    say(state, headline, error.message);
    showTrouble(article, state, error);
  }
  partOf(panel, ".steps").replaceChildren(...items(done.length ? done : ["Nothing."]));
}
