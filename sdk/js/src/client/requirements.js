// A caller's requirements beyond valid signatures, and the drand networks that it trusts.

import { networkName } from "../core/drand.js";
import { isCertified } from "../core/plans.js";
import { NotCertifiedError, NotFairError } from "../errors.js";
import { baseUrl, hexId, noOtherOptions } from "./arguments.js";

/**
 * @typedef {object} TrustOptions
 * @property {string} [chain] the chain's id. Without it, the first chain that is shown counts
 * @property {boolean} [requireCertified] refuse bits from a simulator or a replay
 * @property {boolean} [requireFair] anchor every request, and refuse a value that is not fair
 * @property {string | string[]} [trustDrand] chain hashes that count besides the known networks
 * @property {string | string[]} [drandRelays] in place of the League of Entropy's. With none,
 *   fairness relies on this machine's clock alone
 * @property {typeof fetch} [fetch] in place of the global one
 */

const DEFAULT_RELAYS = [
  "https://api.drand.sh",
  "https://drand.cloudflare.com",
  "https://api2.drand.sh",
  "https://api3.drand.sh",
];

/** @param {string | string[]} several */
const listed = (several) => [several].flat().flatMap((text) => text.match(/[^\s,]+/g) ?? []);

export class Requirements {
  /** @param {TrustOptions} options */
  constructor({ chain, requireCertified, requireFair, trustDrand, drandRelays, fetch, ...rest }) {
    noOtherOptions(rest);
    this.chain = chain == null ? null : hexId(chain, 64, "the chain id");
    this.certified = Boolean(requireCertified);
    this.fair = Boolean(requireFair);
    this.trustDrand = listed(trustDrand ?? []).map((hash) => hexId(hash, 64, "a drand chain hash"));
    this.drandRelays =
      drandRelays == null ? null : listed(drandRelays).map((url) => baseUrl(url, "a drand relay"));
    this.fetch = fetch ?? globalThis.fetch;
  }

  /** @param {import("../core/bodies.js").Network} network */
  relaysFor(network) {
    return this.drandRelays ?? (networkName(network) ? DEFAULT_RELAYS : []);
  }

  /** @param {import("../core/bodies.js").Slice} request */
  hasRelaysFor({ anchor }) {
    return Boolean(anchor && this.relaysFor(anchor.drand).length);
  }

  /** @param {import("../core/bodies.js").Plan} plan */
  checkSource(plan) {
    if (!this.certified || isCertified(plan)) return;
    throw new NotCertifiedError(
      `round ${plan.round} is not certified: its source is a ${plan.source.kind}`,
    );
  }

  /** @param {string} what @param {boolean} fair @param {string} reason */
  checkFair(what, fair, reason) {
    if (this.fair && !fair) throw new NotFairError(`${what} is ${reason}`);
  }

  /** @param {import("./outputs.js").Output} output */
  accepted(output) {
    const what = output.requestId ? `request ${output.requestId}` : `round ${output.round}`;
    this.checkFair(what, output.fair, output.fairReason);
    return output;
  }
}
