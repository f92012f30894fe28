// Holds what the server wrote on a page to the checked data, so that "verified" is about the very
// text that the reader sees. Nothing flows the other way.

import { anchorOf } from "#sdk/core/anchors.js";
import { fromHex, sliceBits, toHex } from "#sdk/core/bytes.js";
import { networkName } from "#sdk/core/drand.js";
import { plainForm } from "#sdk/core/lists.js";
import { isCertified } from "#sdk/core/plans.js";
import { resultOf } from "#sdk/core/rounds.js";
import { demand } from "#sdk/errors.js";
import { partsOf } from "./elements.js";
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
  const promising = request?.anchor && networkName(request.anchor.drand);
  return {
    ...Object.fromEntries(pulses.map((each) => [each.kind, pulseFacts(each)])),
    pulse: pulse && pulseFacts(pulse),
    randomness: bitsOf(found),
    certification: plan && (isCertified(plan) ? "Certified" : "NOT certified"),
    distance: plan && (plan.distance ?? "purified"),
    seed_network: plan && networkWords(plan.seed.drand),
    request,
    pin,
    fairness: request && (promising ? "Anchored for fairness" : "NOT provably fair"),
    anchor: anchorFacts(found),
    draw: draw && { ...draw, winners: draw.count - (draw.reserves ?? 0) },
  };
}

/** What a page may neither leave out nor hide.
 * @param {ReturnType<typeof factsOf> & {plan?: object}} facts */
function needed({ plan, randomness, pulse, request, anchor, draw }) {
  const prizes = (draw?.prizes ?? []).flatMap((_, at) => [
    `draw.prizes.${at}.name`,
    `draw.prizes.${at}.count`,
  ]);
  return [
    plan && ["certification", "plan.body.source.kind"],
    randomness && ["randomness", "seed_network"],
    pulse && "pulse.text",
    request && "fairness",
    plainForm(request?.label ?? "") && "request.label",
    anchor?.at && "anchor.at.clock",
    anchor?.round && ["anchor.round", "anchor.due.clock"],
    anchor?.signature && "anchor.signature",
    draw?.reserves && "draw.reserves",
    draw && "tickets" in draw && "draw.tickets",
    prizes,
  ]
    .flat()
    .filter(Boolean);
}

/** @param {Element} element @param {unknown} value */
function reads(element, value) {
  const text = element.textContent;
  if (typeof value === "number") return [`${value}`, value.toLocaleString("en-US")].includes(text);
  // An HTML parser turns every kind of line break into a line feed.
  return typeof value === "string" && text === value.replace(/\r\n?/g, "\n");
}

/** @param {Element} element */
const isShown = (element) => !element.closest("[hidden], .unseen, details:not([open])");

/** Throws unless the page says what was found. Returns the bits that it shows as checked, if any.
 * @param {HTMLElement} article @param {Found} found */
export function checkClaims(article, found) {
  const facts = factsOf(found);
  const missing = new Set(needed(facts));
  for (const element of partsOf(article, "[data-shows]")) {
    const path = element.dataset.shows ?? "";
    if (path === "randomness" && found.lacking && facts.anchor) continue;
    const value = path.split(".").reduce((within, name) => within?.[name], Object(facts));
    const name = path
      .replace(/\.\d+$/, "")
      .replace(/.*\./, "")
      .replaceAll("_", " ");
    demand(reads(element, value), `the page differs from the signed pulses (${name})`);
    if (isShown(element)) missing.delete(path);
  }
  demand(!missing.size, `the page leaves out what was signed (${[...missing].join(", ")})`);
  const chain = document.querySelector("footer .hash")?.textContent;
  demand(chain === undefined || chain === found.keys.chain, "the page names another chain");
  return facts.randomness;
}
