// "Find my entry", in a list and an outcome that have passed their checks. Nothing typed is sent.

import { awardOf } from "./draws.js";
import { entryOf, IN_LINK, parseSlip, plainForm } from "./lists.js";
import { counted, items } from "./words.js";

const MOST_SHOWN = 20;

// Outlives the form, which is replaced when the outcome arrives.
let typed = "";

function fate({ draw, list, numbers, abort }, position, name) {
  const tickets = list.weights ? `, with ${counted(list.weights[position], "ticket")}` : "";
  const place = numbers.indexOf(position) + 1;
  const award = place && awardOf(draw, place);
  let end = place ? `Drawn in place ${place}${award ? `: ${award}` : ""}.` : "Not drawn.";
  if (!numbers.length) end = abort ? "The draw failed." : "There is no outcome yet.";
  return `${name} is in row ${position + 1}${tickets}. ${end}`;
}

async function bySlip(facts, text) {
  const slip = parseSlip(text);
  if (!slip)
    return ["That is not a slip. Paste all of the slip or the link that the organiser gave you."];
  const listed = facts.list.entries[slip.row - 1] === (await entryOf(slip));
  if (!listed)
    return [
      "This slip is NOT in the list. Check that it is whole and for this draw, then ask the organiser.",
    ];
  return [fate(facts, slip.row - 1, slip.name)];
}

function byName(facts, text) {
  const wanted = plainForm(text);
  const forms = facts.list.entries.map(plainForm);
  const where = (fits) => forms.flatMap((form, position) => (fits(form) ? [position] : []));
  const found = [
    ...where((form) => form === wanted),
    ...where((form) => form !== wanted && form.includes(wanted)),
  ];
  const lines = found
    .slice(0, MOST_SHOWN)
    .map((position) => fate(facts, position, facts.list.entries[position]));
  if (found.length > MOST_SHOWN)
    lines.push(
      `And ${counted(found.length - MOST_SHOWN, "more", "more")}; type more of the entry.`,
    );
  return found.length ? lines : ["No entry contains that."];
}

export function offerFinder(article, facts) {
  const form = article.querySelector("form[data-finder]");
  const input = form.querySelector("input");
  async function find() {
    const lines = plainForm(input.value)
      ? await (facts.list.private ? bySlip : byName)(facts, input.value)
      : [];
    form.querySelector("ul").replaceChildren(...items(lines));
  }
  function followLink() {
    if (!facts.list.private || !location.hash.startsWith(IN_LINK)) return;
    typed = input.value = location.href;
    find().then(() => form.scrollIntoView({ block: "nearest" }));
  }
  form.hidden = false;
  form.onsubmit = (event) => {
    event.preventDefault();
    find();
  };
  input.oninput = () => (typed = input.value);
  window.onhashchange = followLink;
  input.value = typed;
  if (typed) find();
  else followLink();
}
