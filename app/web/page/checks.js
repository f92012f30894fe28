// Runs the SDK's checks on the evidence that a page carries. All the rules are in the SDK.

import { anchorOf } from "#sdk/core/anchors.js";
import { requireCryptography } from "#sdk/core/bytes.js";
import { checkDrandSignature } from "#sdk/core/drand.js";
import { loadJson } from "#sdk/core/json.js";
import { KeyHistory } from "#sdk/core/keys.js";
import { checkList, parseList, WITHDRAWN } from "#sdk/core/lists.js";
import { pinOf } from "#sdk/core/pin.js";
import { checkLink, parsePulse } from "#sdk/core/pulses.js";
import { checkRound, parseRound, resultOf, sliceOf } from "#sdk/core/rounds.js";
import { judge } from "#sdk/core/verdict.js";
import { CannotCheckError, demand } from "#sdk/errors.js";
import { recordSighting } from "../draw/sightings.js";
import { addressed, ROOT } from "./address.js";
import { checkClaims } from "./claims.js";
import { checkWitnesses } from "./witnesses.js";
import { counted } from "./words.js";

/**
 * @import { Draw, Slice } from "#sdk/core/bodies.js"
 * @import { Pulse } from "#sdk/core/pulses.js"
 * @import { Round } from "#sdk/core/rounds.js"
 * @import { SightingRecorder } from "#sdk/client/sighting_recorder.js"
 * @import { Evidence, Knowledge, Verdict } from "#sdk/core/verdict.js"
 * @typedef {(step: string) => void} Passed
 */

/**
 * What the checks have found on any page.
 * @typedef {object} FoundOnAnyPage
 * @property {KeyHistory} keys
 * @property {Pulse[]} pulses
 * @property {Round | null} round
 * @property {Pulse} [pulse] on a pulse's own page
 * @property {string | null | false} [randomness] the bits that the page shows as checked
 */

/**
 * And on the page of a request or a draw.
 * @typedef {object} OfRequest
 * @property {Slice} request
 * @property {Draw | null} draw only on a draw's page
 * @property {string | null} pin
 * @property {string | null} signature of the anchor
 * @property {SightingRecorder} recorder
 * @property {Knowledge} known
 * @property {boolean} [replacedSighting] whether an earlier sighting gave way to this link
 * @property {boolean} [withdrawn]
 * @property {Evidence} [evidence]
 * @property {Verdict} [verdict]
 * @property {import("../draw/entry_search.js").Drawn} [drawn]
 */

/**
 * @typedef {FoundOnAnyPage & Partial<OfRequest>} Found
 * @typedef {FoundOnAnyPage & OfRequest & {round: Round}} FoundRequest
 */

/** @param {Found} found @returns {found is FoundRequest} */
export const isOfRequest = (found) => Boolean(found.request);

// A page is checked again at each step of its draw, and a list may be a megabyte.
const lists = new Map();
const LIST_TIMEOUT_MS = 60_000;

/** The page later adds the pin to a short link, but that must not make a sighting count. */
const OPENED_PIN = addressed().pin;

/** @param {string} hash @returns {Promise<unknown>} */
async function fetchList(hash) {
  try {
    const response = await fetch(`${ROOT}/v1/lists/${hash}`, {
      signal: AbortSignal.timeout(LIST_TIMEOUT_MS),
    });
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
  return { keys, pulses, round: ofRound ? await parseRound(byKind) : null };
}

/** Finds the pulse, round or request that the address names in the evidence.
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
  // Recorded before anything more is fetched, so that the beacon cannot delay it.
  const recorder = recordSighting(round, name, OPENED_PIN);
  const anchor = anchorOf(round, request);
  if (anchor && signature) {
    await checkDrandSignature(anchor.network, anchor.round, signature);
    recorder.noteSignature();
  }
  const draw = section === "draws" ? request.draw : null;
  const known = { pin: given, seen: recorder.known.seen };
  return { request, draw, pin, signature, recorder, known };
}

/** Adds the `verdict` or, before the result, only the list.
 * @param {HTMLElement} article @param {FoundRequest} found @param {Passed} passed */
async function checkRequest(article, found, passed) {
  const { keys, round, request, signature, known } = found;
  const list = await listOf(article, request.draw);
  if (resultOf(round)) {
    found.evidence = { keys, round, requestId: request.id, list, signature };
    found.drawn = found.verdict = await judge(found.evidence, known);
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
    await checkRound(found.round, found.keys);
    passed("They follow the rules of a round, including the plan’s terms and the evidence.");
  }
  if (isOfRequest(found)) await checkRequest(article, found, passed);
  found.randomness = checkClaims(article, found);
  passed(`The ${found.randomness ? "bits and details" : "details"} shown are the checked ones.`);
  const witnessed = found.pulse ?? found.pulses[found.pulses.length - 1];
  const cosignatures = await checkWitnesses(article, witnessed);
  if (cosignatures.length) {
    const count = counted(cosignatures.length, "Ed25519 cosignature");
    passed(`The pulse is in the log, under ${count} by the keys that this beacon names.`);
  }
  return found;
}
