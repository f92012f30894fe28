// Which drand round settles an anchored request, and the value that its signature gives.
// WebCrypto has no BLS, so nothing here says that a signature is drand's.

import { demand, fromHex, join, sliceBits, toHex, utf8 } from "./bytes.js";
import { shake256 } from "./shake.js";
import { clock } from "./words.js";

/** The League of Entropy's. Any other may be run by the beacon's own operator. */
export const NETWORKS = {
  quicknet: {
    chain_hash: "52db9ba70e0cc0f6eaf7803dd07447a1f5477735fd3f661792ba94600c84e971",
    scheme: "bls-unchained-g1-rfc9380",
    public_key:
      "83cf0f2896adee7eb8b5f01fcad3912212c437e0073e911fb90022d3e760183c8c4b450b6a0a6c3ac6a5776a2d1064510d1fec758c921cc22b0e17e63aaf4bcb5ed66304de9cf809bd274ca73bab4af5a6e9c76a4bc09e76eae8991ef5ece45a",
    genesis_time: 1692803367,
    period: 3,
  },
  default: {
    chain_hash: "8990e7a9aaed2ffed73dbd7092123d6f289930540d7651336225dc172e51b2ce",
    scheme: "pedersen-bls-chained",
    public_key:
      "868f005eb8e6e4ca0a47c8a77ceaa5309a47978a7c71bc5cce96366b5d7a569937c529eeda66c7293784a9402801af31",
    genesis_time: 1595431050,
    period: 30,
  },
};
const RELAY = "https://api.drand.sh";
const SIGNATURE_BYTES = { "bls-unchained-g1-rfc9380": 48, "pedersen-bls-chained": 192 };

export const networkName = (network) =>
  Object.keys(NETWORKS).find((name) =>
    Object.entries(NETWORKS[name]).every(([term, value]) => network?.[term] === value),
  );

export function networkWords(network) {
  if (!network) return "no drand network";
  const name = networkName(network);
  return name
    ? `the League of Entropy’s drand network “${name}”`
    : "an unknown drand network, perhaps the operator’s own";
}

/** The first round that is due at or after both `at` and the result's time plus the delay. */
export function anchorRound({ drand, at }, resultTime) {
  const earliest = Math.max(Date.parse(resultTime) + 1000 * drand.delay, at ? Date.parse(at) : 0);
  return Math.max(0, Math.ceil((earliest - 1000 * drand.genesis_time) / (1000 * drand.period))) + 1;
}

export function anchoredValue(sliced, bits, planHash, requestId, signature) {
  const bytes = fromHex(sliced);
  const mask = shake256(
    join(utf8("bellbeacon/anchor/v1"), fromHex(planHash + requestId + signature)),
    bytes.length,
  );
  return sliceBits(toHex(bytes.map((byte, at) => byte ^ mask[at])), 0, bits);
}

const moment = (time) => ({ time, clock: clock(time) });

/** All that can be said of the request's anchor so far. `randomness` is its slice of the result. */
export function anchorOf({ plan, result, request, randomness }, signature) {
  const { drand, at } = request.anchor;
  const anchor = {
    known: Boolean(networkName(drand)),
    network: networkWords(drand),
    at: at && moment(Date.parse(at)),
  };
  if (!result) return anchor;
  anchor.round = anchorRound(request.anchor, result.time);
  anchor.due = moment(1000 * (drand.genesis_time + (anchor.round - 1) * drand.period));
  if (anchor.known) anchor.relay = `${RELAY}/${drand.chain_hash}/public/${anchor.round}`;
  if (signature) {
    demand(
      signature.length === 2 * SIGNATURE_BYTES[drand.scheme],
      "the drand signature has the wrong length",
    );
    anchor.value = anchoredValue(randomness, request.bits, plan.hash, request.id, signature);
  }
  return anchor;
}
