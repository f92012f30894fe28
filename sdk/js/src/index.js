// Only these names are public. docs/guides/get-bits.md describes them.

export { Client } from "./client/client.js";
export { checkDraw } from "./client/draw_check.js";
export { makeSlips, slipText } from "./core/slips.js";
export {
  BeaconError,
  CannotCheckError,
  FailedError,
  NotCertifiedError,
  NotFairError,
  NotReadyError,
  RefusedError,
  StaleError,
  TransportError,
  VerificationError,
} from "./errors.js";

/**
 * @typedef {import("./client/outputs.js").Output} Output
 * @typedef {import("./client/outputs.js").DrawOutput} DrawOutput
 * @typedef {import("./client/result_check.js").Progress} Progress
 * @typedef {import("./core/draws.js").Place} Place
 * @typedef {import("./core/slips.js").Slip} Slip
 */
