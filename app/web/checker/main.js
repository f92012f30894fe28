// Drives check.html. Nothing is read from the page but what the visitor enters.

import { startDrawCheck } from "#sdk/client/draw_check.js";
import { requireCryptography } from "#sdk/core/bytes.js";
import { parseLink } from "#sdk/core/pin.js";
import { MAX_FILE_BYTES } from "#sdk/core/saved.js";
import { IN_LINK } from "#sdk/core/slips.js";
import { MARGIN } from "#sdk/core/verdict.js";
import { FailedError, TransportError, VerificationError } from "#sdk/errors.js";
import { findInDraw } from "#sdk/pages/search.js";
import { lateCaution, linkQuestion, sentence, verdictWords } from "#sdk/pages/words.js";
import { browserStore } from "../draw/sightings.js";
import { element, part, say, showDraw } from "./display.js";

/**
 * @import { ResultCheck, Progress } from "#sdk/client/result_check.js"
 * @import { Verdict } from "#sdk/core/verdict.js"
 */

const [link, file, sought] = ["#link", "#file", "#sought"].map(part);
let running = new AbortController();

/** @param {unknown} error */
function showFault(error) {
  const text = sentence(/** @type {Error} */ (error).message);
  if (error instanceof VerificationError) {
    part("#draw").hidden = true;
    say({ tone: "bad", headline: "Check failed. Do not rely on this draw.", text });
  } else if (error instanceof TransportError) {
    const advice = "Something could not be fetched. Try again later, or open a saved draw.";
    say({ tone: "warning", headline: "Cannot check now.", text: `${advice} ${text}` });
  } else {
    const headline = error instanceof FailedError ? "The draw failed." : "Cannot check.";
    say({ tone: "warning", headline, text });
  }
}

/** @param {ResultCheck} resultCheck @param {Verdict} verdict @param {AbortSignal} signal */
function ask(resultCheck, verdict, signal) {
  const question = linkQuestion(verdict);
  const [yes, no] = ["#yes", "#no"].map(part);
  part("#question").hidden = !question;
  if (!question) return;
  part("#question legend").textContent = question.text;
  part("#question p").textContent = question.hint;
  yes.checked = no.checked = false;
  part("#question").onchange = async () => {
    const inTime = yes.checked;
    resultCheck.known.announced = inTime ? question.announced : null;
    try {
      const judged = await resultCheck.verdict();
      if (!signal.aborted && inTime === yes.checked) say(verdictWords(judged, !inTime));
    } catch (error) {
      if (!signal.aborted) showFault(error);
    }
  };
}

/** @param {Verdict} verdict */
function offerSearch(verdict) {
  async function find() {
    const lines = await findInDraw(verdict, sought.value);
    part("#found").replaceChildren(...lines.map((line) => element("li", line)));
  }
  part("#finder").onsubmit = (event) => {
    event.preventDefault();
    find();
  };
  return find();
}

/** A second look at a short link would give the operator a second chance.
 * @param {string | null} pinned */
function keep(pinned) {
  part("#keep").hidden = !pinned;
  if (!pinned) return;
  part("#keep code").textContent = link.value = pinned;
  history.replaceState(null, "", `#${pinned}`);
}

/** @param {ResultCheck} resultCheck */
function save(resultCheck) {
  const href = URL.createObjectURL(new Blob([resultCheck.saved], { type: "application/json" }));
  const download = `draw-${resultCheck.request.id}.json`;
  Object.assign(document.createElement("a"), { href, download }).click();
}

/** @param {ResultCheck} resultCheck @param {Verdict} verdict */
function warningsOf(resultCheck, verdict) {
  const { anchor } = verdict;
  const cautions = [
    anchor &&
      resultCheck.requirements.trustDrand.includes(anchor.network.chain_hash) &&
      "This rests on the drand network that you entered.",
    lateCaution(verdict),
  ];
  return [...resultCheck.warnings(verdict), ...cautions.flatMap((text) => text || [])];
}

/** @param {ResultCheck} resultCheck @param {AbortSignal} signal */
async function show(resultCheck, signal) {
  const verdict = await resultCheck.verdict();
  const { draw } = verdict.request;
  if (signal.aborted || !draw) return;
  say(verdictWords(verdict));
  ask(resultCheck, verdict, signal);
  showDraw(verdict, draw, resultCheck.evidence.keys.chain, warningsOf(resultCheck, verdict));
  keep(
    !verdict.pinned && ["held", "not remembered"].includes(verdict.basis) && !verdict.randomness
      ? resultCheck.link
      : null,
  );
  part("#save").onclick = () => save(resultCheck);
  await offerSearch(verdict);
}

/** @param {AbortSignal} signal */
async function gather(signal) {
  const [typed, chosen] = [link.value.trim(), file.files?.[0]];
  if (!typed && !chosen) throw new RangeError("paste a draw’s link, or choose a saved draw");
  const [trustDrand, relays] = ["#trusted", "#relays"].map((id) => part(id).value.trim());
  const options = { trustDrand, drandRelays: relays || undefined, signal };
  sought.value = typed.includes(IN_LINK) ? typed : "";
  if (!chosen) {
    const short = !parseLink(typed)?.pin;
    /** At once, since the operator can fail any later fetch when it knows that it has lost.
     * @param {Progress} progress */
    const onProgress = ({ link: pinned, announceBy }) => {
      const undrawn = announceBy && Date.now() < announceBy.getTime() + MARGIN;
      if (short && undrawn && !signal.aborted) keep(pinned);
    };
    return startDrawCheck(typed, { ...options, onProgress }, browserStore);
  }
  const bytes = new Uint8Array(await chosen.slice(0, MAX_FILE_BYTES + 1).arrayBuffer());
  return startDrawCheck(bytes, { ...options, link: typed || undefined }, browserStore);
}

async function check() {
  running.abort();
  running = new AbortController();
  const { signal } = running;
  part("#draw").hidden = true;
  part("#forget").hidden = !file.value;
  say({ tone: "checking", headline: "Checking…", text: "" });
  try {
    const resultCheck = await gather(signal);
    await show(resultCheck, signal);
    if (signal.aborted) return;
    part("#verdict").focus();
    part("#verdict").scrollIntoView();
    if (!resultCheck.anchor || resultCheck.evidence.signature) return;
    await resultCheck.awaitSignature();
    await show(resultCheck, signal);
  } catch (error) {
    if (!signal.aborted) showFault(error);
  }
}

function start() {
  part("#unable").hidden = true;
  part("#ask").hidden = false;
  link.value ||= location.hash.slice(1);
  file.onchange = check;
  part("#ask").onsubmit = (event) => {
    event.preventDefault();
    check();
  };
  part("#forget").onclick = () => {
    running.abort();
    file.value = "";
    for (const id of ["#forget", "#draw", "#verdict"]) part(id).hidden = true;
    file.focus();
  };
}

requireCryptography().then(start, (error) => {
  part("#unable").textContent = sentence(error.message);
});
