// What this browser has seen of an anchored request, and when by its own clock.

import { anchorOf } from "#sdk/core/anchors.js";
import { mergeSightings, sightingOf } from "#sdk/core/sightings.js";

/**
 * @import { Round } from "#sdk/core/rounds.js"
 * @import { Sighting } from "#sdk/core/sightings.js"
 */

// For a browser that refuses storage, which then remembers only while the page is open.
const remembered = new Map();

/** @param {string} key */
function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key) ?? "null") ?? remembered.get(key);
  } catch {
    return remembered.get(key);
  }
}

/** @param {string} key @param {Sighting} sighting */
function remember(key, sighting) {
  remembered.set(key, sighting);
  try {
    localStorage.setItem(key, JSON.stringify(sighting));
  } catch {
    // See `remembered`.
  }
}

/** Browsers may still hold this older form, which named neither the round nor its commit.
 * @param {{plan: string, result?: string, time?: number, early?: true}} kept
 * @param {Round} round @returns {Sighting} */
const fromShortForm = ({ plan, result, time, early }, round) => ({
  round: round.plan.body.round,
  hashes: result ? [plan, round.commit?.hash ?? "", result] : [plan],
  heldAt: time ?? null,
  signatureEarly: Boolean(early),
});

/** Call once the signatures hold. Throws if the round contradicts what was seen before.
 * @param {Round} round @param {import("#sdk/core/bodies.js").Slice} request
 * @param {string | null} signature */
export function noteSighting(round, request, signature) {
  const key = `bellbeacon/seen/${request.id}`;
  const kept = recall(key);
  const now = sightingOf(round, Date.now(), signature ? anchorOf(round, request) : null);
  const seen = mergeSightings(kept?.plan ? fromShortForm(kept, round) : kept, now);
  if (request.anchor && seen.hashes.length === now.hashes.length) remember(key, seen);
  return seen;
}
