// SHAKE-256 (FIPS 202), which WebCrypto lacks. Only public data goes through it.

const RATE = 136;

const rotate = (lane, by) => BigInt.asUintN(64, (lane << BigInt(by)) | (lane >> BigInt(64 - by)));

/** Keccak-f[1600] on 25 lanes, where lane x + 5y is column x of row y. */
function permute(lanes) {
  let register = 1;
  for (let round = 0; round < 24; round++) {
    const parities = [0, 1, 2, 3, 4].map((x) =>
      [0, 5, 10, 15, 20].reduce((sum, row) => sum ^ lanes[x + row], 0n),
    );
    for (let at = 0; at < 25; at++)
      lanes[at] ^= parities[(at + 4) % 5] ^ rotate(parities[(at + 1) % 5], 1);

    const moved = [lanes[0]];
    for (let step = 1, x = 1, y = 0; step <= 24; step++) {
      const lane = rotate(lanes[x + 5 * y], ((step * (step + 1)) / 2) % 64);
      [x, y] = [y, (2 * x + 3 * y) % 5];
      moved[x + 5 * y] = lane;
    }

    for (let at = 0; at < 25; at++) {
      const row = at - (at % 5);
      lanes[at] = moved[at] ^ (~moved[row + ((at + 1) % 5)] & moved[row + ((at + 2) % 5)]);
    }

    // The round constants come from a shift register with the polynomial x⁸ + x⁶ + x⁵ + x⁴ + 1.
    for (let bit = 0; bit < 7; bit++) {
      if (register & 1) lanes[0] ^= 1n << BigInt(2 ** bit - 1);
      register = (register << 1) ^ (register & 0x80 ? 0x171 : 0);
    }
  }
}

export function shake256(message, length) {
  const padded = new Uint8Array(RATE * (Math.floor(message.length / RATE) + 1));
  padded.set(message);
  padded[message.length] = 0x1f;
  padded[padded.length - 1] |= 0x80;
  const input = new DataView(padded.buffer);
  const lanes = Array(25).fill(0n);
  for (let block = 0; block < padded.length; block += RATE) {
    for (let at = 0; at < RATE; at += 8) lanes[at / 8] ^= input.getBigUint64(block + at, true);
    permute(lanes);
  }
  const output = new DataView(new ArrayBuffer(RATE * Math.ceil(length / RATE)));
  for (let block = 0; block < length; block += RATE) {
    for (let at = 0; at < RATE; at += 8) output.setBigUint64(block + at, lanes[at / 8], true);
    permute(lanes);
  }
  return new Uint8Array(output.buffer, 0, length);
}
