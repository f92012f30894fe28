// Checks the cosignatures that a page lists against the pulse's proof file (docs/log.md). The keys
// come from the beacon, so this shows that those keys signed, and not whose they are.

import { demand, fromHex, join, sha256, toHex, utf8 } from "./bytes.js";
import { signatureHolds } from "./chain.js";
import { clock } from "./words.js";

const ED25519_COSIGNATURE = 4;

const fromBase64 = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

/** The root that a path leads to, as in section 2.1.3.2 of RFC 9162. */
async function rootFrom(entry, index, size, path) {
  demand(index < size, "the checkpoint is older than the pulse");
  let reached = await sha256(join([0], entry));
  let [node, last] = [BigInt(index), size - 1n];
  const climb = () => ([node, last] = [node >> 1n, last >> 1n]);
  for (const sibling of path) {
    demand(last > 0n, "the log’s proof is too long");
    const onRight = node & 1n || node === last;
    reached = await sha256(onRight ? join([1], sibling, reached) : join([1], reached, sibling));
    while (onRight && node && !(node & 1n)) climb();
    climb();
  }
  demand(last === 0n, "the log’s proof is too short");
  return reached;
}

/** Throws unless the proof's checkpoint covers the pulse. Returns its text and its signatures. */
export async function checkInclusion(proof, { index, hash }) {
  const [head, body, lines] = proof.split("\n\n");
  const [header, place, ...path] = head.split("\n").filter((line) => !line.startsWith("extra "));
  demand(
    header === "c2sp.org/tlog-proof@v1" && place === `index ${index}`,
    "the log’s proof is for another pulse",
  );
  const [, size, root] = body.split("\n");
  const reached = await rootFrom(fromHex(hash), index, BigInt(size), path.map(fromBase64));
  demand(toHex(reached) === toHex(fromBase64(root)), "the witnessed log does not hold this pulse");
  const signatures = lines
    .trimEnd()
    .split("\n")
    .map((line) => line.split(" "));
  return {
    text: `${body}\n`,
    signatures: signatures.map(([, name, value]) => ({ name, value: fromBase64(value) })),
  };
}

/** The name, key and time of a cosignature that holds. Null for a kind of key that WebCrypto lacks. */
export async function checkCosignature({ text, signatures }, vkey) {
  const [, name, encoded] = /^([^+]+)\+[^+]+\+(.+)$/.exec(vkey);
  const typed = fromBase64(encoded);
  if (typed[0] !== ED25519_COSIGNATURE) return null;
  const id = toHex(await sha256(join(utf8(`${name}\n`), typed))).slice(0, 8);
  const found = signatures.find((each) => each.name === name && toHex(each.value).startsWith(id));
  demand(found, `${name} has not cosigned`);
  const [key, value] = [toHex(typed.subarray(1)), toHex(found.value)];
  const seconds = BigInt(`0x${value.slice(8, 24)}`);
  const holds = await signatureHolds(
    key,
    utf8(`cosignature/v1\ntime ${seconds}\n${text}`),
    value.slice(24),
  );
  demand(holds, `the cosignature of ${name} is false`);
  return { name, key, time: 1000 * Number(seconds) };
}

/** The listed cosignatures that a browser can check, once each is found to be as shown. */
export async function checkWitnesses(article, pulse) {
  const list = article.querySelector("[data-log-proof]");
  if (!list) return [];
  const checkpoint = await checkInclusion(list.dataset.logProof, pulse);
  const checked = new Map();
  for (const item of list.children) {
    const found = item.dataset.key && (await checkCosignature(checkpoint, item.dataset.key));
    if (!found) {
      item.append(" (not checked by your browser)");
      continue;
    }
    const shown = [
      item.querySelector("bdi").textContent,
      item.querySelector("time")?.textContent ?? 0,
    ];
    demand(
      shown[0] === found.name && shown[1] === (found.time && clock(found.time)),
      "the page differs from a cosignature",
    );
    checked.set(found.key, found);
  }
  return [...checked.values()];
}
