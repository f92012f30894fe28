// Times keys from the JavaScript client in turns with the bare handler, and prints both lists.

import { Client } from "../sdk/js/src/index.js";

const [url, bareUrl, count] = process.argv.slice(2);
const client = new Client(url, { apiKey: process.env.BELLBEACON_API_KEY });
const headers = { "content-type": "application/json" };
const bare = async () =>
  (
    await fetch(`${bareUrl}/v1/requests`, { method: "POST", headers, body: '{"bits": 256}' })
  ).json();

/** @param {() => Promise<unknown>} call */
async function seconds(call) {
  const start = performance.now();
  await call();
  return (performance.now() - start) / 1000;
}

const pairs = [];
for (let turn = -20; turn < Number(count); turn++) {
  const pair = [await seconds(() => client.secret()), await seconds(bare)];
  if (turn >= 0) pairs.push(pair);
}
console.log(JSON.stringify(pairs));
