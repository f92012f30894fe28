// Bytes, hex and SHA-256.

export const utf8 = (text) => new TextEncoder().encode(text);

export const toHex = (bytes) =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

export function fromHex(text) {
  if (!/^([0-9a-f]{2})*$/.test(text)) throw new Error("a value is not hexadecimal");
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

export function join(...parts) {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export const sha256 = async (bytes) => new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));

/** The `bits` bits of `hex` from bit `offset`, zero-filled to a byte. */
export function sliceBits(hex, offset, bits) {
  const after = 4 * hex.length - offset - bits;
  if (!(offset >= 0 && after >= 0)) throw new Error("the request lies outside the round’s bits");
  const value = BigInt.asUintN(bits, BigInt(`0x${hex}`) >> BigInt(after));
  const length = Math.ceil(bits / 8);
  return (value << BigInt(8 * length - bits)).toString(16).padStart(2 * length, "0");
}

export function demand(holds, otherwise) {
  if (!holds) throw new Error(otherwise);
}
