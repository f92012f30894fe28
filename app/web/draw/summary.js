// What a draw draws, in words. Reserves are never counted among the winners.

import { counted } from "../page/words.js";

/** @import { Draw } from "#sdk/core/bodies.js" */

/** Must match `draw_summary` in site/wording.py. @param {Draw} draw */
export function drawSummary(draw) {
  const drawn = draw.count - (draw.reserves ?? 0);
  const reserves = draw.reserves ? ` and ${counted(draw.reserves, "reserve")}` : "";
  if (draw.kind === "integers") {
    const numbers = counted(drawn, draw.distinct && drawn > 1 ? "different number" : "number");
    const repeats = draw.count > 1 && !draw.distinct ? ", repeats allowed" : "";
    return `${numbers}${reserves} from ${draw.low} to ${draw.high}${repeats}`;
  }
  const entries = counted(draw.list_size, "entry", "entries");
  if (draw.kind === "shuffle") return `Shuffle of ${entries}`;
  return `${counted(drawn, "winner")}${reserves} from ${entries}`;
}

/** The heading above a draw's places. @param {Draw} draw */
export function outcomeTitle({ kind, count, reserves = 0 }) {
  if (kind === "shuffle") return "The order";
  const title = (kind === "sample" ? "Winner" : "The number") + (count - reserves > 1 ? "s" : "");
  return title + ["", " and reserve", " and reserves"][Math.min(reserves, 2)];
}
