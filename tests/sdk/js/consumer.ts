// A user's program, which runs in Node and in a page.

import { Client, checkDraw, type DrawOutput, makeSlips, NotReadyError, slipText } from "bellbeacon";

export async function use(url: string, apiKey: string, trustDrand: string) {
  const beacon = new Client(url, { apiKey, trustDrand });
  const open = await beacon.request(256, { error: "2^-32", distance: "trace", private: false });
  const secret = await beacon.request(61);
  const slips = makeSlips(["Ada", "Bo", "Cy"]);
  const terms = { weights: [1, 2, 3], prizes: ["Mug"], reserves: 1, anchor: true };
  let announced: Date | undefined;
  const drawing: Promise<DrawOutput> = beacon.drawSample(slips, {
    ...terms,
    onProgress({ link }) {
      if (link) announced = new Date();
    },
  });
  const dice = await beacon.drawIntegers(1, 6, { count: 3, distinct: true });
  const draw = await drawing;
  const slip = slipText(slips.filter((each) => each.row === draw.places[0].row)[0]);
  const checked = await checkDraw(draw.link ?? "", { announced, slip, trustDrand });
  const bytes: Uint8Array = open.randomness;
  const later = await beacon.round(10 ** 6).catch((error) => error instanceof NotReadyError);
  return {
    open: { id: open.requestId, bytes: [...bytes], certified: open.certified },
    secret: { id: secret.requestId, bytes: [...secret.randomness] },
    latest: (await beacon.latest({ minBits: 256, maxAge: 600 })).bits,
    watched: (await beacon.watch({ after: 0, maxError: "2^-32" }).next()).value?.round,
    later,
    dice: dice.outcome,
    fair: [draw.fair, checked.fair],
    won: [draw.outcome[0], slip.split(":")[2], checked.place?.prize],
    saved: draw.saved,
    slip,
  };
}

export function mistakes(beacon: Client) {
  // @ts-expect-error: there is no such distance
  beacon.request(8, { distance: "near" });
  // @ts-expect-error: bits are not text
  return beacon.latest().then((output): string => output.randomness);
}
