// Hashes, signatures and links of pulses, and how the pulses of a round fit together.
// Each function throws an Error that names the fault. None of them touches the page.

import { demand, fromHex, join, sha256, toHex, utf8 } from "./bytes.js";

const NO_HASH = "0".repeat(64);
const FIELD = 2n ** 255n - 19n;
const ORDER_EIGHT = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
const SMALL_ORDER = [0n, 1n, FIELD - 1n, ORDER_EIGHT, FIELD - ORDER_EIGHT];
const BASE_POINT = `58${"66".repeat(31)}`;
const PURIFIED_TERMS = ["smoothing_error", "extractor_error", "entropy_threshold"];

/** RFC 8785, for the values that a pulse may hold. */
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const names = Object.keys(value).sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`).join(",")}}`;
}

const messageOf = ({ pulse }) => utf8(`bellbeacon/pulse/v${pulse.version}\n${canonical(pulse)}`);

/** The lowest version that can say a pulse is the only one that it may be signed under. */
function versionOf({ kind, body }) {
  const newer = (request) => request.anchor || request.draw?.algorithm === 2;
  return kind === "plan" && (body.distance === "trace" || body.requests.some(newer)) ? 2 : 1;
}

const importKey = (hex) =>
  crypto.subtle.importKey("raw", fromHex(hex), "Ed25519", false, ["verify"]);

export const knowsEd25519 = () => importKey(BASE_POINT).then(Boolean, () => false);

export async function signatureHolds(key, message, signature) {
  // Anyone can sign for a point of small order, so its owner could disown a fork.
  const y = BigInt.asUintN(255, BigInt(`0x${toHex(fromHex(key).reverse())}`));
  demand(y < FIELD && !SMALL_ORDER.includes(y), "the chain names a key that anyone can sign with");
  return crypto.subtle.verify("Ed25519", await importKey(key), fromHex(signature), message);
}

export async function checkHashes(envelopes) {
  for (const envelope of envelopes) {
    const { index, version } = envelope.pulse;
    const digest = toHex(await sha256(messageOf(envelope)));
    demand(digest === envelope.hash, `pulse ${index} does not match its hash`);
    demand(version === versionOf(envelope.pulse), `pulse ${index} has the wrong format version`);
  }
}

/** `keys` is the genesis and then each rotation. A key signs the pulses after the one naming it. */
export async function checkSignatures(keys, envelopes) {
  const [genesis] = keys;
  for (const envelope of [...keys, ...envelopes]) {
    const { index, chain, kind, previous, body } = envelope.pulse;
    const signer = keys.findLast((each) => each.pulse.index < index) ?? genesis;
    const key = signer.pulse.body.public_key;
    const signed = await signatureHolds(key, messageOf(envelope), envelope.signature);
    demand(signed, `the signature of pulse ${index} is not from the chain’s key`);
    if (kind === "rotate") {
      const message = join(
        utf8("bellbeacon/rotate/v1\n"),
        fromHex(chain + previous + body.public_key),
      );
      const held = await signatureHolds(body.public_key, message, body.proof);
      demand(held, `pulse ${index} does not prove possession of its new key`);
    }
  }
}

export function checkLinks(keys, pulses, before) {
  const [genesis, ...rotations] = keys;
  const { index, kind, chain, previous } = genesis.pulse;
  const first = index === 0 && kind === "genesis" && chain === NO_HASH && previous === NO_HASH;
  demand(first, "the chain does not begin with a genesis");
  rotations.forEach(({ pulse }, place) => {
    const inOrder = pulse.kind === "rotate" && pulse.index > keys[place].pulse.index;
    demand(inOrder, `pulse ${pulse.index} is not the next key change`);
  });
  const known = new Map();
  for (const envelope of [...keys, ...before, ...pulses]) {
    const { pulse, hash } = envelope;
    demand(
      (known.get(pulse.index) ?? envelope).hash === hash,
      `there are two pulses ${pulse.index}`,
    );
    known.set(pulse.index, envelope);
    if (hash === genesis.hash) continue;
    const belongs = pulse.chain === genesis.hash && pulse.index > 0 && pulse.kind !== "genesis";
    demand(belongs, `pulse ${pulse.index} belongs to another chain`);
    const listed = pulse.kind !== "rotate" || keys.some((each) => each.hash === hash);
    demand(listed, `the key change in pulse ${pulse.index} was left out`);
  }
  for (const { pulse } of pulses.filter((each) => each.pulse.index > 0)) {
    const earlier = known.get(pulse.index - 1);
    const linked = earlier?.hash === pulse.previous && earlier.pulse.time <= pulse.time;
    demand(linked, `pulse ${pulse.index} does not link to the pulse before it`);
  }
}

export function checkRound(envelopes) {
  const pulses = envelopes.map((envelope) => envelope.pulse);
  const plan = pulses[0].body;
  demand([undefined, "trace"].includes(plan.distance), "the plan names an unknown distance");
  const fitting = (name) => name in plan === (plan.distance !== "trace");
  demand(PURIFIED_TERMS.every(fitting), "the plan’s terms do not fit its distance");
  const whole = plan.visibility === "private" ? "plan result" : "plan commit result";
  const course = pulses.map((pulse) => pulse.kind).join(" ");
  demand(course === "plan abort" || whole.startsWith(course), `a round cannot go: ${course}`);
  pulses.slice(1).forEach((pulse, place) => {
    const follows = pulse.index > pulses[place].index && pulse.time >= pulses[place].time;
    demand(follows && pulse.body.round === plan.round, `pulse ${pulse.index} is not of this round`);
  });
  if (course !== "plan commit result") return;
  const result = pulses[2].body;
  const hardware = plan.source.kind === "hardware";
  demand(result.certified === hardware, "the result and the plan disagree on certification");
  const length = 2 * Math.ceil(plan.bits / 8);
  demand(result.randomness.length === length, `the result does not have ${plan.bits} bits`);
  const counted = result.counts.reduce((sum, count) => sum + count, 0);
  demand(counted === result.trials, "the counts do not add up to the trials");
}
