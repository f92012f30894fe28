// Says what check.html is waiting for while a draw has no result.

import { exchange, sleep } from "#sdk/client/transport.js";

const POLL_SECONDS = 2;

/** The beacon's status is unsigned, so it only selects one of these fixed sentences.
 * @param {any} request */
function describe({ status, reason, estimated_seconds, anchor }) {
  if (anchor?.round || status === "done") return null;
  const where =
    status === "queued"
      ? "The draw is in the beacon’s queue."
      : "The beacon’s worker is running the draw’s round.";
  return reason && estimated_seconds == null
    ? "The beacon says that its worker cannot go on at the moment. The draw’s own page says why."
    : where;
}

/**
 * Calls `say` every few seconds until `signal` aborts.
 * @param {import("#sdk/core/pin.js").Link} link @param {(text: string) => void} say
 * @param {AbortSignal} signal
 */
export async function reportWait({ beacon, requestId }, say, signal) {
  while (!signal.aborted) {
    try {
      await sleep(POLL_SECONDS, signal);
      const reply = await exchange(fetch, `${beacon}/v1/requests/${requestId}`, { signal });
      const text = describe(reply.successful().json());
      if (text && !signal.aborted) say(`${text} This page updates itself.`);
    } catch {
      // The check makes its own requests, and reports any failure.
    }
  }
}
