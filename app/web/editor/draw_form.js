// The form for a draw. The list is read here, and the server gets only the entries that were
// chosen, or for a private list their salted hashes.

import { utf8 } from "#sdk/core/bytes.js";
import { MAX_LIST_BYTES } from "#sdk/core/lists.js";
import { demand } from "#sdk/errors.js";
import { sentence } from "#sdk/pages/words.js";
import { ROOT } from "../page/address.js";
import { byId, element } from "../page/elements.js";
import { addLocalTimes } from "../page/live.js";
import { ListEditor } from "./list_editor.js";
import { handOver, seal } from "./private_list.js";
import { prepareSchedule } from "./schedule.js";

/** All that is ever sent, besides the list. */
const TERMS =
  "kind low high dice_count dice_low dice_high when count reserves prizes at zone label api_key require_certified token".split(
    " ",
  );

/**
 * The salts last until the list changes, so that a repeated sending is the same request.
 * @type {WeakMap<import("./list_editor.js").Chosen, import("./private_list.js").Sealed>}
 */
const sealedLists = new WeakMap();

/**
 * @param {string} path
 * @param {FormData} body
 */
async function post(path, body) {
  try {
    return await fetch(ROOT + path, { method: "POST", body });
  } catch {
    throw new Error(
      "the beacon did not answer. Press the same button again: that cannot make a second draw",
    );
  }
}

/**
 * Puts the list into the body.
 * @param {FormData} body
 * @param {import("./list_editor.js").Chosen} chosen
 */
async function addList(body, chosen) {
  if (!byId("private-list")?.checked) {
    demand(
      utf8(chosen.entries.join("")).length <= MAX_LIST_BYTES,
      `a public list may have ${MAX_LIST_BYTES >> 20} MiB of text, and a private one six times that`,
    );
    body.set("tickets", chosen.weights?.join(" ") ?? "");
    body.set("chosen", chosen.entries.join("\n"));
    return null;
  }
  const sealed = sealedLists.get(chosen) ?? seal(chosen);
  sealedLists.set(chosen, sealed);
  body.set("tickets", sealed.tickets.join(" "));
  body.set("hashes", sealed.hashes.join(" "));
  return sealed;
}

/**
 * Has the server check the draw or, after that, make it.
 * @param {HTMLFormElement} form
 * @param {ListEditor} editor
 * @param {HTMLButtonElement | null} pressed
 * @returns {Promise<HTMLElement | null>} What to look at next.
 */
async function send(form, editor, pressed) {
  const body = new FormData();
  for (const [name, value] of new FormData(form)) if (TERMS.includes(name)) body.set(name, value);
  if (pressed?.name === "reviewed") body.set("reviewed", pressed.value);
  let sealed = null;
  if (["sample", "shuffle"].includes(`${body.get("kind")}`)) {
    const chosen = await editor.chosen();
    if (!chosen) return byId("questions").firstElementChild;
    sealed = await addList(body, chosen);
  }
  const response = await post(sealed ? "/draws/private" : "/draws", body);
  if (response.redirected) {
    if (sealed) handOver(sealed, response.url, pressed?.dataset.anchored === "yes");
    else location.assign(response.url);
    return null;
  }
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const [refusal, confirmation] = ["refusal", "confirmation"].map((id) => page.getElementById(id));
  demand(refusal && confirmation, `the beacon answered ${response.status}; try again`);
  byId("refusal").replaceChildren(...refusal.children);
  byId("confirmation").replaceChildren(...confirmation.children);
  addLocalTimes(byId("confirmation"));
  return byId("preview") ?? byId("refusal");
}

/** @param {HTMLFormElement} form */
function takeOver(form) {
  // With no name, no browser sends these, whatever else goes wrong.
  byId("entries").removeAttribute("name");
  byId("opening").hidden = false;
  for (const each of form.querySelectorAll("[data-plain]")) each.remove();
  for (const each of form.querySelectorAll("template")) each.replaceWith(each.content);
  prepareSchedule(form);
  const withdrawConfirmation = () => byId("confirmation").replaceChildren();
  const editor = new ListEditor(withdrawConfirmation);
  form.addEventListener("input", withdrawConfirmation);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    byId("refusal").replaceChildren();
    form.inert = true;
    let next = byId("refusal");
    try {
      next = await send(form, editor, /** @type {HTMLButtonElement} */ (event.submitter));
    } catch (error) {
      const text = sentence(/** @type {Error} */ (error).message);
      next.append(element("p", { className: "note bad", role: "alert" }, text));
    }
    form.inert = false;
    next?.focus();
  });
  byId("check").disabled = false;
}

for (const form of document.forms) if (form.matches("[data-fresh]")) takeOver(form);
