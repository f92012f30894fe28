// Compares the text that the server wrote with the verified data, so that "verified" describes what
// the reader sees. The page's text is never used as an input to a check.

import { anchorOf } from "#sdk/core/anchors.js";
import { fromHex, sliceBits, toHex } from "#sdk/core/bytes.js";
import { networkName } from "#sdk/core/drand.js";
import { isCertified } from "#sdk/core/plans.js";
import { resultOf } from "#sdk/core/rounds.js";
import { demand } from "#sdk/errors.js";
import { drawSummary } from "../draw/summary.js";
import { partsOf } from "./elements.js";
import { requiredClaims } from "./required_claims.js";
import { clock } from "./words.js";

/** @import { Found } from "./checks.js" */

/** @param {import("#sdk/core/bodies.js").Network | null} network */
function networkWords(network) {
  if (!network) return "no drand network";
  const name = networkName(network);
  return name
    ? `the League of Entropy’s drand network “${name}”`
    : "an unknown drand network, perhaps the operator’s own";
}

/** @param {number} time */
const moment = (time) => ({ clock: clock(time) });

/** @param {import("#sdk/core/pulses.js").Pulse} pulse */
const pulseFacts = (pulse) => ({
  ...pulse,
  ...moment(pulse.time),
  text: JSON.stringify(pulse.envelope, null, 2),
});

/** @param {Found} found */
function bitsOf({ round, pulse, request, verdict }) {
  if (request?.anchor) return verdict?.randomness && toHex(verdict.randomness);
  const whole = round && (!pulse || pulse.kind === "result") && resultOf(round)?.randomness;
  return whole && request ? toHex(sliceBits(fromHex(whole), request.offset, request.bits)) : whole;
}

/** @param {Found} found */
function anchorFacts({ round, request, signature }) {
  if (!round || !request?.anchor) return null;
  const { drand, at } = request.anchor;
  const settling = anchorOf(round, request);
  return {
    network: networkWords(drand),
    at: at && moment(Date.parse(at)),
    round: settling?.round,
    due: settling && moment(settling.due),
    signature,
  };
}

/** Everything that a `data-shows` attribute can name.
 * @param {Found} found */
function factsOf(found) {
  const { pulses, pulse, round, request, draw, pin } = found;
  const plan = round?.plan.body;
  const trusted = request?.anchor && networkName(request.anchor.drand);
  return {
    ...Object.fromEntries(pulses.map((each) => [each.kind, pulseFacts(each)])),
    pulse: pulse && pulseFacts(pulse),
    randomness: bitsOf(found),
    certification: plan && (isCertified(plan) ? "Certified" : "NOT certified"),
    distance: plan && (plan.distance ?? "purified"),
    seed_network: plan && networkWords(plan.seed.drand),
    bit_count: (request ?? plan)?.bits,
    extractor: plan?.distance === "trace" ? "Toeplitz" : "Trevisan (TMPS)",
    bounds: {
      request: isBoundOf(request?.error),
      error: isBoundOf(plan?.error),
      smoothing_error: isBoundOf(plan?.smoothing_error),
      extractor_error: isBoundOf(plan?.extractor_error),
    },
    slices: plan?.requests.map((slice) => ({
      ...slice,
      summary: slice.draw ? drawSummary(slice.draw) : `${slice.id.slice(0, 16)}…`,
    })),
    request,
    pin,
    fairness: request && (trusted ? "Anchored for fairness" : "NOT provably fair"),
    anchor: anchorFacts(found),
    draw: draw && { ...draw, summary: drawSummary(draw) },
  };
}

/**
 * Pages show an error bound as a power of two, rounded up to two decimals of its exponent.
 * @param {string | undefined} error @returns {(text: string) => boolean}
 */
const isBoundOf = (error) => (text) => {
  const rounding = -Math.log2(Number(error)) - Number(/^2\^−([\d.]+)$/.exec(text)?.[1]);
  return rounding > -1e-9 && rounding < 0.0201;
};

/** @param {Element} element @param {unknown} value */
function matches(element, value) {
  const text = element.textContent;
  if (typeof value === "function") return value(text);
  if (typeof value === "number") return [`${value}`, value.toLocaleString("en-US")].includes(text);
  // An HTML parser turns every kind of line break into a line feed.
  return typeof value === "string" && text === value.replace(/\r\n?/g, "\n");
}

/** @param {Element} element */
const isShown = (element) => !element.closest("[hidden], .unseen, details:not([open], #weights)");

/** Throws unless the page's text matches the verified data. Returns the page's bits, if any.
 * @param {HTMLElement} article @param {Found} found */
export function checkClaims(article, found) {
  const facts = factsOf(found);
  const missing = requiredClaims(found, Boolean(facts.randomness));
  for (const element of partsOf(article, "[data-shows]")) {
    const path = element.dataset.shows ?? "";
    const value = path.split(".").reduce((within, name) => within?.[name], Object(facts));
    const name = path
      .replace(/\.\d+$/, "")
      .replace(/.*\./, "")
      .replaceAll("_", " ");
    demand(matches(element, value), `the page differs from the signed pulses (${name})`);
    if (isShown(element) && missing.includes(path)) missing.splice(missing.indexOf(path), 1);
  }
  demand(
    !missing.length,
    `the page leaves out what was signed (${missing.slice(0, 5).join(", ")})`,
  );
  const chain = document.querySelector("footer .hash")?.textContent;
  demand(chain === undefined || chain === found.keys.chain, "the page names another chain");
  return facts.randomness;
}
