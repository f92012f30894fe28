// Stores what this browser has seen of each anchored request, and when by its own clock.

import { SightingRecorder } from "#sdk/client/sighting_recorder.js";

/**
 * @import { Round } from "#sdk/core/rounds.js"
 * @import { SightingStore } from "#sdk/client/sighting_recorder.js"
 */

/** For a browser that refuses storage. It lasts only while the page is open. */
const inMemory = new Map();

/** @param {string} requestId */
const keyFor = (requestId) => `bellbeacon/seen/${requestId}`;

/** @param {string} requestId */
function read(requestId) {
  try {
    return JSON.parse(localStorage.getItem(keyFor(requestId)) ?? "null") ?? inMemory.get(requestId);
  } catch {
    return inMemory.get(requestId);
  }
}

/** @type {SightingStore} */
export const browserStore = {
  load(requestId) {
    const seen = read(requestId);
    return seen?.hashes ? seen : null;
  },
  save(requestId, seen) {
    inMemory.set(requestId, seen);
    try {
      localStorage.setItem(keyFor(requestId), JSON.stringify(seen));
      return true;
    } catch {
      return false;
    }
  },
};

/** Release 2 stored neither the round's number nor its commit, so they come from `round`.
 * @param {string} requestId @param {Round} round */
function upgradeStored(requestId, round) {
  const { plan, result, time, early } = read(requestId) ?? {};
  if (!plan) return;
  browserStore.save(requestId, {
    round: round.plan.body.round,
    hashes: result ? [plan, round.commit?.hash ?? "", result] : [plan],
    heldAt: time,
    signatureEarly: early,
  });
}

/**
 * Records that this browser holds the round now. Throws if it contradicts an earlier sighting.
 * @param {Round} round @param {string} requestId
 * @param {string | null} [pin] of the link that the visitor opened, which the round has matched
 */
export function recordSighting(round, requestId, pin = null) {
  upgradeStored(requestId, round);
  const recorder = new SightingRecorder(requestId, { pin }, browserStore);
  recorder.noteRound(round);
  return recorder;
}
