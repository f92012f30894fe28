// Runs the package's checks on the evidence that a page carries. The rules are all the package's.

import { requireCryptography } from "#sdk/core/bytes.js";
import { loadJson } from "#sdk/core/json.js";
import { KeyHistory } from "#sdk/core/keys.js";
import { checkList, parseList, WITHDRAWN } from "#sdk/core/lists.js";
import { pinOf } from "#sdk/core/pin.js";
import { checkLink, parsePulse } from "#sdk/core/pulses.js";
import { checkRound, parseRound, resultOf, sliceOf } from "#sdk/core/rounds.js";
import { judge } from "#sdk/core/verdict.js";
import { CannotCheckError, demand } from "#sdk/errors.js";
import { noteSighting } from "../draw/sightings.js";
import { addressed, ROOT } from "./address.js";
import { checkClaims } from "./claims.js";
import { checkWitnesses } from "./witnesses.js";
import { counted } from "./words.js";

/**
 * @import { Draw, Slice } from "#sdk/core/bodies.js"
 * @import { Pulse } from "#sdk/core/pulses.js"
 * @import { Round } from "#sdk/core/rounds.js"
 * @import { Sighting } from "#sdk/core/sightings.js"
 * @import { Evidence, Verdict } from "#sdk/core/verdict.js"
 * @typedef {(step: string) => void} Passed
 */

/**
 * What the checks have found on any page.
 * @typedef {object} Signed
 * @property {KeyHistory} keys
 * @property {Pulse[]} pulses
 * @property {Round | null} round
 * @property {Pulse} [pulse] on a pulse's own page
 * @property {CannotCheckError} [lacking] why drand could not be checked, though all else was
 * @property {string | null | false} [randomness] the bits that the page shows as checked
 * @property {import("./witnesses.js").Cosignature[]} witnesses
 */

/**
 * And on the page of a request or a draw.
 * @typedef {object} OfRequest
 * @property {Slice} request
 * @property {Draw | null} draw only on a draw's page
 * @property {string | null} pin
 * @property {string | null} signature of the anchor
 * @property {{pin: string | null, seen: Sighting}} known
 * @property {boolean} [withdrawn]
 * @property {Evidence} [evidence]
 * @property {Verdict} [verdict]
 * @property {Verdict} [answered] the verdict once the visitor has said when the link came
 * @property {import("#sdk/pages/search.js").Drawn} [drawn]
 */

/**
 * @typedef {Signed & Partial<OfRequest>} Found
 * @typedef {Signed & OfRequest & {round: Round}} FoundRequest
 */

/** @param {Found} found @returns {found is FoundRequest} */
export const isOfRequest = (found) => Boolean(found.request);

// A page is checked again at each step of its draw, and a list may be a megabyte.
const lists = new Map();

/** @param {string} hash @returns {Promise<unknown>} */
async function fetchList(hash) {
  try {
    const response = await fetch(`${ROOT}/v1/lists/${hash}`);
    if (response.status === 410) return WITHDRAWN;
    if (!response.ok) throw new Error(response.statusText);
    return await response.json();
  } catch {
    throw new CannotCheckError("the draw’s list could not be fetched; reload to try again");
  }
}

/** @param {HTMLElement} article @param {Draw | null} draw */
async function listOf(article, draw) {
  if (!draw || draw.kind === "integers") return undefined;
  // A cache may still hold a list that the page no longer shows.
  if (article.querySelector("[data-withdrawn]")) return WITHDRAWN;
  if (!lists.has(draw.list_hash)) lists.set(draw.list_hash, await fetchList(draw.list_hash));
  return lists.get(draw.list_hash);
}

/** @param {HTMLElement} article @param {Passed} passed @returns {Promise<Found>} */
async function checkPulses(article, passed) {
  const keys = await KeyHistory.from(loadJson(article.dataset.keys ?? ""));
  const proof = loadJson(article.dataset.proof ?? "");
  /** @type {Pulse[][]} */
  const [pulses, before] = await Promise.all(
    [proof.pulses, proof.before].map((envelopes) => Promise.all(envelopes.map(parsePulse))),
  );
  passed("Each pulse behind this page matches its SHA-256 hash.");
  for (const pulse of [...before, ...pulses]) {
    await keys.check(pulse);
    if (pulse.kind === "rotate") {
      const known = keys.pulses.some((each) => each.hash === pulse.hash);
      demand(known, `the key change in pulse ${pulse.index} was left out`);
    }
  }
  const changes = keys.pulses.length > 1 ? ", through every key change served" : "";
  passed(`Their Ed25519 signatures hold, with keys traced from the genesis${changes}.`);
  for (const pulse of pulses.filter((each) => each.index)) {
    const earlier = before.find((each) => each.index === pulse.index - 1);
    demand(earlier, `the pulse before pulse ${pulse.index} was left out`);
    checkLink(earlier, pulse);
  }
  passed(`Each links to the pulse before it, on chain ${keys.chain.slice(0, 16)}….`);
  const byKind = Object.fromEntries(pulses.map((pulse) => [pulse.kind, pulse.envelope]));
  demand(Object.keys(byKind).length === pulses.length, "a round has two pulses of one kind");
  const ofRound = pulses.length > 1 || "round" in pulses[0].body;
  return { keys, pulses, round: ofRound ? await parseRound(byKind) : null, witnesses: [] };
}

/** What the address names, which has to be in the evidence.
 * @param {HTMLElement} article @param {Found} found @returns {Promise<Partial<Found>>} */
async function findSubject(article, { pulses, round }) {
  const { section, name, pin: given } = addressed();
  if (section === "pulses") {
    const pulse = pulses.find((each) => each.index === Number(name));
    demand(pulse, `this is not pulse ${name}`);
    return { pulse };
  }
  demand(round, "the page has no round");
  if (section === "rounds" && name)
    demand(round.plan.body.round === Number(name), `this is not round ${name}`);
  if (!section || section === "rounds") return {};
  const request = sliceOf(round, name);
  demand(request.draw || section !== "draws", "the plan names no draw for this request");
  const pin = await pinOf(round, name);
  demand(!given || given === pin, "the beacon shows another draw than the one in your link");
  const signature = article.dataset.drandSignature ?? null;
  // Noted before anything more is fetched, so that the beacon cannot delay it.
  const seen = noteSighting(round, request, signature, given);
  const draw = section === "draws" ? request.draw : null;
  return { request, draw, pin, signature, known: { pin: given, seen } };
}

/** What the check gives. If it cannot check drand, that is noted and the other checks go on.
 * @template Value @param {Found} found @param {Promise<Value>} check */
async function unlessLacking(found, check) {
  try {
    return await check;
  } catch (error) {
    if (!(error instanceof CannotCheckError)) throw error;
    found.lacking = error;
  }
}

/** Adds the `verdict` or, where there can be none, only what the finder needs.
 * @param {HTMLElement} article @param {FoundRequest} found @param {Passed} passed */
async function checkRequest(article, found, passed) {
  const { keys, round, request, signature, known } = found;
  const list = await listOf(article, request.draw);
  if (resultOf(round) && !found.lacking) {
    found.evidence = { keys, round, requestId: request.id, list, signature };
    found.drawn = found.verdict = await unlessLacking(found, judge(found.evidence, known));
  }
  const { draw } = request;
  if (!found.verdict && draw && draw.kind !== "integers" && list !== WITHDRAWN) {
    const listed = await parseList(list);
    checkList(draw, listed);
    found.drawn = { request, entries: listed.entries, weights: listed.weights, places: null };
  }
  found.withdrawn = list === WITHDRAWN;
  if (found.drawn?.entries) passed("The list is the one that the plan fixed.");
  if (known.pin) passed("The plan and the result are those that your link names.");
  if (found.verdict?.anchor && signature)
    passed("The anchor’s BLS signature is its drand network’s.");
  if (found.draw && found.verdict?.places.length)
    passed("The outcome shown was drawn again from the bits.");
}

/**
 * Calls `passed` after each step.
 * @param {HTMLElement} article @param {Passed} passed
 */
export async function runChecks(article, passed) {
  await requireCryptography();
  const found = await checkPulses(article, passed);
  Object.assign(found, await findSubject(article, found));
  if (found.round) {
    await unlessLacking(found, checkRound(found.round, found.keys));
    const rules = found.lacking ? "those rules that need no drand" : "the rules of a round";
    passed(`They keep ${rules}, in the plan’s terms and the evidence too.`);
  }
  if (isOfRequest(found)) await checkRequest(article, found, passed);
  found.randomness = checkClaims(article, found);
  passed(`The ${found.randomness ? "bits and details" : "details"} shown are the checked ones.`);
  const witnessed = found.pulse ?? found.pulses[found.pulses.length - 1];
  found.witnesses = await checkWitnesses(article, witnessed);
  if (found.witnesses.length) {
    const count = counted(found.witnesses.length, "Ed25519 cosignature");
    passed(`The pulse is in the log, under ${count} by the keys that this beacon names.`);
  }
  return found;
}
