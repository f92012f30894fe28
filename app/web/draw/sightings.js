// What this browser has seen of an anchored request, and when by its own clock.

import { SightingRecorder } from "#sdk/client/sighting_recorder.js";

/**
 * @import { Round } from "#sdk/core/rounds.js"
 * @import { Sighting } from "#sdk/core/sightings.js"
 */

// For a browser that refuses storage, which then remembers only while the page is open.
const remembered = new Map();

/** @param {string} requestId */
const keyFor = (requestId) => `bellbeacon/seen/${requestId}`;

/** @type {import("#sdk/client/sighting_recorder.js").SightingStore} */
export const browserStore = {
  load(id) {
    try {
      return JSON.parse(localStorage.getItem(keyFor(id)) ?? "null") ?? remembered.get(id) ?? null;
    } catch {
      return remembered.get(id) ?? null;
    }
  },
  save(id, seen) {
    remembered.set(id, seen);
    try {
      localStorage.setItem(keyFor(id), JSON.stringify(seen));
      return true;
    } catch {
      return false;
    }
  },
};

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
 * @param {string | null} signature @param {string | null} pin */
export function noteSighting(round, request, signature, pin) {
  const kept = /** @type {any} */ (browserStore.load(request.id));
  if (kept?.plan) browserStore.save(request.id, fromShortForm(kept, round));
  const recorder = new SightingRecorder(request.id, { pin }, browserStore);
  recorder.noteRound(round);
  if (signature) recorder.noteSignature();
  return /** @type {Sighting} */ (recorder.known.seen);
}
