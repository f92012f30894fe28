// A request's id follows from the client's nonce, so a plan that names it is newer than the request.

import { fromHex, sha256, toHex, utf8 } from "./bytes.js";

/** @param {string} nonce */
export const requestIdFor = async (nonce) =>
  toHex(await sha256(utf8("bellbeacon/request/v1\n"), fromHex(nonce))).slice(0, 32);
