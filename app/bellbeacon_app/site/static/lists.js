// The lists that draws are made from, and the slips that open the entries of a private one.

import { demand, fromHex, join, sha256, toHex, utf8 } from "./bytes.js";

export const MAX_WEIGHT = 1e9;
const SALT_BYTES = 16;
const SLIP = /^([1-9][0-9]{0,5}):([0-9a-f]{32}):(.+)$/s;
export const IN_LINK = "#slip=";

export const isPlainText = (text) =>
  typeof text === "string" && text !== "" && !/[\p{Cc}\p{Cs}]/u.test(text);

export const withoutInvisible = (text) => text.replace(/[\p{DI}\u2800\ufff9-\ufffc]/gu, "");

/** The same for texts that differ only in capitals, spacing or invisible characters. */
export const plainForm = (text) =>
  withoutInvisible(text).normalize("NFKC").toLowerCase().toUpperCase().replace(/\s/g, "");

/** Throws unless `list`, as the API serves it, is the one that the draw names. */
export async function checkList(draw, { entries, weights, private: hidden }) {
  demand(
    Array.isArray(entries) && entries.every(isPlainText),
    "the list holds forbidden characters",
  );
  demand(
    !hidden || entries.every((entry) => /^[0-9a-f]{64}$/.test(entry)),
    "a private entry is no hash",
  );
  if (weights) {
    const allowed = (weight) => Number.isInteger(weight) && weight >= 1 && weight <= MAX_WEIGHT;
    const unequal = weights.some((weight) => weight !== weights[0]);
    demand(
      weights.length === entries.length && weights.every(allowed) && unequal,
      "the weights are not allowed",
    );
  }
  const rows = () => entries.map((entry, at) => `${weights?.[at] ?? 1}\t${entry}\n`).join("");
  const text =
    weights || hidden
      ? `bellbeacon/list/v2\n${hidden ? "private" : "public"}\n${rows()}`
      : `bellbeacon/list/v1\n${entries.join("\n")}\n`;
  const named =
    entries.length === draw.list_size &&
    toHex(await sha256(utf8(text))) === draw.list_hash &&
    weights?.reduce((sum, weight) => sum + weight, 0) === draw.tickets &&
    Boolean(hidden) === Boolean(draw.private);
  demand(named, "the list is not the one that the plan names");
}

export const makeSlips = (names) =>
  names.map((name, at) => ({
    row: at + 1,
    salt: toHex(crypto.getRandomValues(new Uint8Array(SALT_BYTES))),
    name,
  }));

export const slipText = ({ row, salt, name }) => `${row}:${salt}:${name}`;

/** From a slip's text, or from a link that holds it. Null if it is neither. */
export function parseSlip(text) {
  let found = SLIP.exec(text.trim());
  try {
    found ??= SLIP.exec(decodeURIComponent(text.trim().split(IN_LINK)[1] ?? ""));
  } catch {
    return null;
  }
  return found && { row: Number(found[1]), salt: found[2], name: found[3] };
}

/** What the public list holds in the slip's row. */
export const entryOf = async ({ salt, name }) =>
  toHex(await sha256(join(utf8("bellbeacon/entry/v1\n"), fromHex(salt), utf8(name))));
