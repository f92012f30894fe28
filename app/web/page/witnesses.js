// Checks the cosignatures that a page lists against the pulse's proof file. The keys
// come from the beacon, so this shows that those keys signed, and not whose they are.

import { sha256, signatureHolds, toHex, utf8 } from "#sdk/core/bytes.js";
import { usableKey } from "#sdk/core/keys.js";
import { checkEntry, fromBase64, parseProof } from "#sdk/core/log.js";
import { demand } from "#sdk/errors.js";
import { partOf, partsOf } from "./elements.js";
import { clock } from "./words.js";

/** @typedef {{name: string, key: string, time: number}} Cosignature */

const ED25519_COSIGNATURE = 4;

/** Throws unless the cosignature is valid. Null for a key type that WebCrypto lacks.
 * @param {import("#sdk/core/log.js").Proof} proof @param {string} vkey */
export async function checkCosignature({ text, signatures }, vkey) {
  const [, name, encoded] = /^([^+]+)\+[^+]+\+(.+)$/.exec(vkey) ?? [];
  demand(name, "a witness’s key is malformed");
  const typed = fromBase64(encoded);
  if (typed[0] !== ED25519_COSIGNATURE) return null;
  const id = toHex(await sha256(utf8(`${name}\n`), typed)).slice(0, 8);
  const found = signatures.find((each) => each.name === name && toHex(each.value).startsWith(id));
  demand(found, `${name} has not cosigned`);
  const [key, value] = [usableKey(toHex(typed.subarray(1))), toHex(found.value)];
  const seconds = BigInt(`0x${value.slice(8, 24)}`);
  const message = utf8(`cosignature/v1\ntime ${seconds}\n${text}`);
  demand(
    await signatureHolds(key, message, value.slice(24)),
    `the cosignature of ${name} is false`,
  );
  return { name, key, time: 1000 * Number(seconds) };
}

/** The listed cosignatures that a browser can check, each compared with the page's text.
 * @param {HTMLElement} article @param {import("#sdk/core/pulses.js").Pulse} pulse
 * @returns {Promise<Cosignature[]>} */
export async function checkWitnesses(article, pulse) {
  const list = article.querySelector("[data-log-proof]");
  if (!list) return [];
  const proof = parseProof(list.getAttribute("data-log-proof") ?? "");
  await checkEntry(proof, pulse);
  const checked = new Map();
  for (const item of partsOf(list, ":scope > *")) {
    const found = item.dataset.key && (await checkCosignature(proof, item.dataset.key));
    if (!found) {
      item.append(" (not checked by your browser)");
      continue;
    }
    const shown = [partOf(item, "bdi").textContent, item.querySelector("time")?.textContent ?? 0];
    demand(
      shown[0] === found.name && shown[1] === (found.time && clock(found.time)),
      "the page differs from a cosignature",
    );
    checked.set(found.key, found);
  }
  return [...checked.values()];
}
