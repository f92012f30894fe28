// Verifies an article that carries its pulses, and shows the result in it.

import { isCertified } from "#sdk/core/plans.js";
import { CannotCheckError } from "#sdk/errors.js";
import { showAnnouncement } from "../draw/announcement.js";
import { askAboutEarlierSighting } from "../draw/earlier_sighting.js";
import { enableFinder, isPersonalLink } from "../draw/finder.js";
import { replaceJudgement, showNoVerdict, showVerdict } from "../draw/page_verdict.js";
import { enableSaving } from "../draw/saving.js";
import { slipsFromForm } from "../draw/slips_from_form.js";
import { addressed } from "./address.js";
import { isOfRequest, runChecks } from "./checks.js";
import { items, paragraph, partOf } from "./elements.js";
import { sentence } from "./words.js";

/**
 * @import { Found, FoundRequest } from "./checks.js"
 * @import { VerdictView } from "../draw/verdict_view.js"
 */

/** @param {Found} found */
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

/** The organiser's script has the spreadsheet readers, so it loads only when its panel opens.
 * @param {HTMLElement} article @param {FoundRequest} found @param {VerdictView | null} view */
function enableOrganiserPanel(article, found, view) {
  const panel = /** @type {HTMLDetailsElement} */ (partOf(article, "#organiser"));
  async function load() {
    if (!panel.open) return;
    panel.ontoggle = null;
    try {
      /** @type {typeof import("../draw/organiser.js")} */
      const { enableOrganiser } = await import(new URL("organiser.js", import.meta.url).href);
      await enableOrganiser(panel, found, view);
    } catch {
      const problem = paragraph("note bad", "This part could not be loaded. Reload the page.");
      partOf(panel, "[role=status]").replaceChildren(problem);
    }
  }
  panel.hidden = false;
  panel.open ||= Boolean(slipsFromForm(found.request.id));
  panel.ontoggle = load;
  return load();
}

/** @param {HTMLElement} article @param {FoundRequest} found */
async function showRequest(article, found) {
  const view = found.draw || found.request.anchor ? await showVerdict(article, found) : null;
  if (!found.draw) return;
  showAnnouncement(article, found);
  enableSaving(article, found);
  if (!found.drawn?.entries) return;
  await enableFinder(partOf(article, "form[data-finder]"), found.drawn);
  if (!isPersonalLink(location.hash)) await enableOrganiserPanel(article, found, view);
}

let replacedSighting = false;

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
  const sayChecking = () => say("checking", "Checking…", "Your browser is checking this page.");
  sayChecking();
  showNoVerdict(article, "checking");
  try {
    const { name, pin } = addressed();
    const show = (/** @type {HTMLElement} */ box) => {
      replaceJudgement(article, box);
      say("checking", "Waiting for you.", "The check continues once you answer the question.");
    };
    replacedSighting ||= await askAboutEarlierSighting(name, pin, show);
    sayChecking();
    const found = await runChecks(article, (step) => done.push(step));
    if (isOfRequest(found)) await showRequest(article, { ...found, replacedSighting });
    say("verified", "Verified in your browser.", summary(found));
  } catch (thrown) {
    const error = /** @type {Error} */ (thrown);
    const state = error instanceof CannotCheckError ? "unchecked" : "failed";
    const headline =
      state === "failed" ? "Check failed. Do not rely on this page." : "Cannot check.";
    say(state, headline, error.message);
    showNoVerdict(article, state, error);
  }
  partOf(panel, ".steps").replaceChildren(...items(done.length ? done : ["Nothing."]));
}
