// What can go wrong: the data is bad, it cannot be fetched, or it is not what the caller needs.
// A wrong argument is a TypeError or a RangeError.

/** The base of everything that this package throws on purpose. */
export class BeaconError extends Error {
  name = "BeaconError";
}

/** The data is malformed or fails a check. Fetching it again will not help. */
export class VerificationError extends BeaconError {
  name = "VerificationError";
}

/** This browser, or this copy of the package, lacks what a check needs. The data may be good. */
export class CannotCheckError extends BeaconError {
  name = "CannotCheckError";
}

/** The data could not be fetched. Trying again later may help. */
export class TransportError extends BeaconError {
  name = "TransportError";
}

/** The bits had not come when the wait ended. */
export class NotReadyError extends TransportError {
  name = "NotReadyError";
  /** @type {string | null} The request to `collect` later. */
  requestId = null;
  /** @type {string | null} Its pinned link, if the result was held. */
  link = null;
  /** @type {string | null} A draw's file so far, which a drand relay can finish. */
  saved = null;
}

/** The beacon refused the request. */
export class RefusedError extends BeaconError {
  name = "RefusedError";

  /**
   * @param {string} message
   * @param {string} code names the cause
   * @param {number | null} retryAfter in seconds, if waiting helps
   */
  constructor(message, code = "refused", retryAfter = null) {
    super(message);
    this.code = code;
    this.retryAfter = retryAfter;
  }
}

/** The round was aborted, or the request failed or was cancelled. There will be no bits. */
export class FailedError extends BeaconError {
  name = "FailedError";

  /**
   * @param {string} message
   * @param {number | null} round null unless an abort pulse says so
   */
  constructor(message, round = null) {
    super(message);
    this.round = round;
  }
}

/** Certified bits were required, but the source is a simulator or a replay. */
export class NotCertifiedError extends BeaconError {
  name = "NotCertifiedError";
}

/** Fair bits were required, but nothing shows that the operator could not steer these. */
export class NotFairError extends BeaconError {
  name = "NotFairError";
}

/** The round is older than `maxAge` allows. */
export class StaleError extends BeaconError {
  name = "StaleError";
}

/**
 * @param {unknown} holds
 * @param {string} otherwise
 * @returns {asserts holds}
 */
export function demand(holds, otherwise) {
  if (!holds) throw new VerificationError(otherwise);
}
