// What this browser saw of an anchored request, and when by its own clock. Pulses carry only the
// operator's times, so this and the witnesses are all that can speak for fairness.

import { demand } from "./bytes.js";
import { clock, counted } from "./words.js";

const MARGIN_MS = 3000;

// For a browser that refuses storage, which then remembers only while the page is open.
const remembered = new Map();

function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key)) ?? remembered.get(key);
  } catch {
    return remembered.get(key);
  }
}

function remember(key, sighting) {
  remembered.set(key, sighting);
  try {
    localStorage.setItem(key, JSON.stringify(sighting));
  } catch {
    // See `remembered`.
  }
}

/** Call once the signatures hold. Keeps the first plan and result seen, and throws at any other. */
export function noteSighting({ plan, result, request, anchor }) {
  const key = `bellbeacon/seen/${request.id}`;
  const seen = { plan: plan.hash, ...recall(key) };
  demand(
    seen.plan === plan.hash,
    "this browser was earlier shown another signed plan for this request",
  );
  demand(
    !seen.result || seen.result === result?.hash,
    "this browser was earlier shown another signed result for this request",
  );
  if (!anchor) return null;
  if (result && !seen.result) Object.assign(seen, { result: result.hash, time: Date.now() });
  if (anchor.value && Date.now() < anchor.due.time) seen.early = true;
  remember(key, seen);
  return seen;
}

export function fairnessWords({ anchor, seen, witnesses, abort }) {
  if (abort)
    return "Your browser found that the round was aborted, so there is nothing to call fair.";
  if (!anchor.known)
    return "Your browser does not know this drand network, so it cannot call this fair.";
  if (!anchor.due)
    return "Keep this page open: your browser will note when it first holds the signed result.";
  if (seen.early) {
    return "The drand signature arrived before it was due by this device’s clock. One of the two is wrong, so your browser cannot call this fair.";
  }
  const inTime = ({ time }) => time > 0 && time <= anchor.due.time - MARGIN_MS;
  if (inTime(seen)) {
    const held = `Your browser held the signed result at ${clock(seen.time)} by this device’s clock, before the drand round was due.`;
    if (!anchor.value) return `${held} It will remember that.`;
    return `${held} So this is fair if the drand signature is the real one. A browser cannot check that: compare it with the relay’s, or run the command below.`;
  }
  const late =
    "Your browser did not see the result before the drand round was due, so it cannot call this fair.";
  const timely = witnesses.filter(inTime).length;
  if (!timely) return late;
  return `${late} It did check that ${counted(timely, "witness", "witnesses")} cosigned in time, but has only the beacon’s word on who they are. The command below settles it, given a policy of witnesses whom you trust.`;
}
