// The `data-shows` markers that each kind of page must have, once for each place that shows the
// value. Without this list, a page could escape a comparison by leaving its marker out.

import { anchorOf } from "#sdk/core/anchors.js";
import { networkName } from "#sdk/core/drand.js";
import { plainForm } from "#sdk/core/lists.js";
import { resultOf } from "#sdk/core/rounds.js";
import { addressed } from "./address.js";

/**
 * @import { Found, FoundRequest } from "./checks.js"
 * @import { Draw } from "#sdk/core/bodies.js"
 * @import { Round } from "#sdk/core/rounds.js"
 */

/** @param {string} prefix @param {string[]} names */
const under = (prefix, ...names) => names.map((name) => `${prefix}.${name}`);

/** @param {string} prefix */
const cells = (prefix) => Array.from({ length: 16 }, (_, cell) => `${prefix}.${cell}`);

/** @param {Found} found */
const ofPulse = ({ pulse, round }) => [
  under("pulse", "index", "kind", "clock", "hash", "signature", "text"),
  pulse?.index && "pulse.previous",
  pulse?.kind === "abort" && "pulse.body.reason",
  round && "pulse.kind",
];

/** @param {Round} round */
function ofRound(round) {
  const plan = round.plan.body;
  const errors = ["error", "smoothing_error", "extractor_error"].filter((name) => name in plan);
  const aborted = round.end?.kind === "abort";
  const stages = [round.plan, !aborted && round.commit, round.end];
  const slices = plan.visibility === "public" ? plan.requests : [];
  return [
    ["distance", "extractor", "seed_network"],
    under("plan.body", "visibility", "bits", "bits", "source.id", "max_trials", "beta"),
    under("plan.body", "setting_bias", "seed.bits", ...errors),
    under("bounds", ...errors),
    plan.entropy_threshold && "plan.body.entropy_threshold",
    cells("plan.body.weights"),
    cells("plan.body.calibration_counts"),
    stages.map((pulse) => pulse && under(pulse.kind, "index", "clock", "hash")),
    aborted && "abort.body.reason",
    resultOf(round) && ["result.body.trials", cells("result.body.counts")],
    slices.map(({ label }, at) => [
      under(`slices.${at}`, "summary", "offset", "bits"),
      label && `slices.${at}.label`,
    ]),
  ];
}

/** @param {Draw} draw */
const ofDraw = (draw) => [
  ["plan.clock", under("draw", "summary", "summary", "algorithm")],
  "list_hash" in draw && "draw.list_hash",
  "tickets" in draw && "draw.tickets",
  draw.prizes?.map((_, at) => under(`draw.prizes.${at}`, "name", "count")),
];

/** @param {FoundRequest} found */
function ofRequest({ round, request, draw, signature }) {
  const settling = anchorOf(round, request);
  return [
    ["fairness", "request.id"],
    plainForm(request.label ?? "") && "request.label",
    round.end?.kind === "abort" && "abort.body.reason",
    request.anchor && ["anchor.network", request.anchor.at && "anchor.at.clock"],
    request.anchor && !networkName(request.anchor.drand) && "request.anchor.drand.chain_hash",
    settling && ["result.clock", "anchor.round", "anchor.due.clock"],
    settling && (signature ? "anchor.signature" : "anchor.due.clock"),
    draw
      ? ofDraw(draw)
      : ["request.bits", "request.offset", "plan.body.bits", "bounds.request", "distance"],
  ];
}

/** @param {Found} found */
function ofSubject(found) {
  if (found.pulse) return ofPulse(found);
  if (found.request) return ofRequest(/** @type {FoundRequest} */ (found));
  return found.round && addressed().name ? ofRound(found.round) : ["result.clock"];
}

/** @param {Found} found @param {boolean} hasBits @returns {string[]} */
export function requiredClaims(found, hasBits) {
  /** @type {unknown[]} */
  const claims = [
    ofSubject(found),
    found.round && ["certification", "plan.body.source.kind", "plan.body.round"],
    hasBits && ["randomness", "seed_network", "plan.body.setting_bias"],
    hasBits && !found.draw && "bit_count",
  ];
  return claims.flat(Infinity).flatMap((claim) => (claim ? `${claim}` : []));
}
