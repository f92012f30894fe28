// Runs the checks on an article that carries its pulses, and writes the verdict into it.

import { ROOT } from "./address.js";
import { checkHashes, checkLinks, checkRound, checkSignatures, knowsEd25519 } from "./chain.js";
import { checkDisplay, checkEntries, checkOutcome, factsOf } from "./claims.js";
import { checkList } from "./draws.js";

class CannotCheck extends Error {}

async function fetchList(hash) {
  try {
    const response = await fetch(`${ROOT}/v1/lists/${hash}`);
    if (!response.ok) throw new Error(response.statusText);
    return (await response.json()).entries;
  } catch {
    throw new CannotCheck("the draw’s list could not be fetched; reload to try again");
  }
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
  const facts = factsOf(pulses);
  checkDisplay(article, facts);
  passed(`The ${facts.randomness ? "bits and details" : "details"} shown are those in the pulses.`);
  if (facts.draw) {
    let entries;
    if (facts.draw.kind !== "integers") {
      entries = await fetchList(facts.draw.list_hash);
      await checkList(facts.draw, entries);
      checkEntries(article, entries);
      passed("The list is the one that the plan fixed.");
    }
    await checkOutcome(article, facts, entries);
    if (facts.randomness) passed("Drawing again from the bits gives the outcome shown.");
  }
  if (!canVerify) throw new CannotCheck("this browser has no Ed25519, so no signature was checked");
  return facts;
}

function finding({ plan, draw, randomness, pulse, result, abort }) {
  let text = "The beacon signed these bits.";
  if (draw && randomness) text = "This outcome follows from the signed plan and bits.";
  else if (!randomness && (pulse || result || abort)) text = "The beacon signed this record.";
  else if (!randomness) text = "The beacon signed this plan. There is no result yet.";
  const uncertified = randomness && plan.body.source.kind !== "hardware";
  return uncertified ? `${text} That does not make the bits certified.` : text;
}

export async function verify(article) {
  const panel = article.querySelector(".check");
  const steps = panel.querySelector(".steps");
  const say = (verdict, headline, text) => {
    panel.dataset.verdict = article.dataset.verdict = verdict;
    panel.querySelector(".verdict strong").textContent = headline;
    panel.querySelector(".verdict span").textContent = text[0].toUpperCase() + text.slice(1);
  };
  const done = [];
  say("checking", "Checking…", "Your browser is checking this page.");
  try {
    const facts = await runChecks(article, (step) => done.push(step));
    say("verified", "Verified in your browser.", finding(facts));
  } catch (error) {
    if (error instanceof CannotCheck) say("unchecked", "Cannot check.", `${error.message}.`);
    else say("failed", "Check failed. Do not rely on this page.", `${error.message}.`);
  }
  const items = (done.length ? done : ["Nothing."]).map((textContent) =>
    Object.assign(document.createElement("li"), { textContent }),
  );
  steps.replaceChildren(...items);
}
