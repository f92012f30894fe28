// Runs the checks on an article that carries its pulses, and writes the verdict into it.

import { ROOT } from "./address.js";
import { fromHex } from "./bytes.js";
import { checkHashes, checkLinks, checkRound, checkSignatures, knowsEd25519 } from "./chain.js";
import { checkDisplay, checkEntries, checkOutcome, factsOf } from "./claims.js";
import { drawNumbers } from "./draws.js";
import { offerFinder } from "./finder.js";
import { checkList } from "./lists.js";
import { fairnessWords, noteSighting } from "./sightings.js";
import { checkWitnesses } from "./witnesses.js";
import { counted, items, sentence } from "./words.js";

class CannotCheck extends Error {}

/** Null if the operator has withdrawn it. */
async function fetchList(hash) {
  try {
    const response = await fetch(`${ROOT}/v1/lists/${hash}`);
    if (response.status === 410) return null;
    if (!response.ok) throw new Error(response.statusText);
    return await response.json();
  } catch {
    throw new CannotCheck("the draw’s list could not be fetched; reload to try again");
  }
}

/** Adds the draw's `list` and its `numbers` to the facts. */
async function checkDraw(article, facts, passed) {
  const { draw, randomness } = facts;
  if (draw.kind !== "integers") {
    // A cache may still hold a list that the page no longer shows.
    facts.list = article.querySelector("[data-withdrawn]") ? null : await fetchList(draw.list_hash);
    if (facts.list) {
      await checkList(draw, facts.list);
      checkEntries(article, facts.list);
      passed("The list is the one that the plan fixed.");
    }
  }
  const workable = randomness && (facts.list || !draw.tickets);
  facts.numbers = workable ? await drawNumbers(draw, fromHex(randomness), facts.list?.weights) : [];
  checkOutcome(article, facts);
  if (workable) passed("Drawing again from the bits gives the outcome shown.");
}

/** Calls `passed` after each step, and returns what the page was shown to hold. */
async function runChecks(article, passed) {
  if (!globalThis.crypto?.subtle) {
    throw new CannotCheck("browsers offer cryptography only on HTTPS pages, and this is not one");
  }
  const keys = JSON.parse(article.dataset.keys);
  const { pulses, before } = JSON.parse(article.dataset.proof);
  await checkHashes([...keys, ...before, ...pulses]);
  passed("Each pulse behind this page matches its SHA-256 hash.");
  const canVerify = await knowsEd25519();
  if (canVerify) {
    await checkSignatures(keys, [...before, ...pulses]);
    const changes = keys.length > 1 ? ", through every key change served" : "";
    passed(`Their Ed25519 signatures hold, with keys traced from the genesis${changes}.`);
  }
  checkLinks(keys, pulses, before);
  passed(`Each links to the pulse before it, on chain ${keys[0].hash.slice(0, 16)}….`);
  if (pulses.length > 1 || "round" in pulses[0].pulse.body) {
    checkRound(pulses);
    passed("They belong to one round, in the right order.");
  }
  const facts = factsOf(pulses, article.querySelector("[data-signature]")?.textContent);
  checkDisplay(article, facts);
  passed(
    `The ${facts.randomness && !facts.anchor ? "bits and details" : "details"} shown are those in the pulses.`,
  );
  if (facts.anchor?.value)
    passed("The bits shown are the signed ones, masked with the drand signature shown.");
  if (canVerify) {
    if (facts.request) facts.seen = noteSighting(facts);
    facts.witnesses = await checkWitnesses(
      article,
      facts.pulse ?? facts.result ?? facts.abort ?? facts.commit ?? facts.plan,
    );
    const count = counted(facts.witnesses.length, "Ed25519 cosignature");
    if (facts.witnesses.length)
      passed(`The pulse is in the log, under ${count} by the keys that this beacon names.`);
  }
  if (facts.draw) await checkDraw(article, facts, passed);
  if (!canVerify) throw new CannotCheck("this browser has no Ed25519, so no signature was checked");
  return facts;
}

function finding({ plan, draw, list, numbers, randomness, anchor, pulse, result, abort }) {
  const mask = "the drand signature shown, which a browser cannot check";
  let text = "The beacon signed these bits.";
  if (numbers?.length)
    text = `This outcome follows from the signed plan and bits${anchor ? `, and from ${mask}` : ""}.`;
  else if (anchor && randomness) text = `These bits follow from the signed ones, and from ${mask}.`;
  else if (anchor && result)
    text = `The beacon has signed its result. The ${draw ? "outcome" : "value"} awaits drand.`;
  else if (!randomness && (pulse || result || abort)) text = "The beacon signed this record.";
  else if (!randomness) text = "The beacon signed this plan. There is no result yet.";
  if (list === null) text += " The list was withdrawn, so its entries were not checked.";
  const uncertified = randomness && plan.body.source.kind !== "hardware";
  return uncertified ? `${text} That does not make the bits certified.` : text;
}

export async function verify(article) {
  const panel = article.querySelector(".check");
  const steps = panel.querySelector(".steps");
  const say = (verdict, headline, text) => {
    panel.dataset.verdict = article.dataset.verdict = verdict;
    panel.querySelector(".verdict strong").textContent = headline;
    panel.querySelector(".verdict span").textContent = sentence(text);
  };
  const done = [];
  say("checking", "Checking…", "Your browser is checking this page.");
  try {
    const facts = await runChecks(article, (step) => done.push(step));
    say("verified", "Verified in your browser.", finding(facts));
    if (facts.anchor) article.querySelector("[data-own-view]").textContent = fairnessWords(facts);
    if (facts.list) offerFinder(article, facts);
  } catch (error) {
    if (error instanceof CannotCheck) say("unchecked", "Cannot check.", `${error.message}.`);
    else say("failed", "Check failed. Do not rely on this page.", `${error.message}.`);
  }
  steps.replaceChildren(...items(done.length ? done : ["Nothing."]));
}
