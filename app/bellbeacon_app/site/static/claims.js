// Compares what the page displays with what was signed, so that a verdict is about the very text
// that the reader sees. The address says which round, pulse or request that has to be.

import { ROOT } from "./address.js";
import { demand, fromHex, sliceBits } from "./bytes.js";
import { drawNumbers } from "./draws.js";

const PLACES_PER_PAGE = 1000;

function unwrapped(envelope) {
  const { pulse, hash, signature } = envelope;
  const clock = pulse.time.slice(0, 19).replace("T", " ");
  return { ...pulse, hash, signature, clock, text: JSON.stringify(envelope, null, 2) };
}

/** Everything that a `data-shows` attribute can name. */
export function factsOf(envelopes) {
  const [, section, name] = decodeURIComponent(location.pathname.slice(ROOT.length)).split("/");
  const pulses = envelopes.map(unwrapped);
  const facts = Object.fromEntries(pulses.map((pulse) => [pulse.kind, pulse]));
  const plan = facts.plan?.body;
  facts.randomness = facts.result?.body.randomness;
  if (plan) facts.certification = plan.source.kind === "hardware" ? "Certified" : "NOT certified";
  if (section === "pulses") {
    facts.pulse = pulses.find((pulse) => pulse.index === Number(name));
    demand(facts.pulse, `this is not pulse ${name}`);
    if (facts.pulse.kind !== "result") facts.randomness = undefined;
  } else if (section === "rounds") {
    demand(plan.round === Number(name), `this is not round ${name}`);
  } else if (section) {
    facts.request = plan.requests.find((request) => request.id === name);
    demand(facts.request, "the plan does not name this request");
    facts.randomness &&= sliceBits(facts.randomness, facts.request.offset, facts.request.bits);
    if (section === "draws") {
      facts.draw = facts.request.draw;
      demand(facts.draw, "the plan names no draw for this request");
    }
  }
  return facts;
}

function reads(element, value) {
  const text = element.textContent;
  if (typeof value === "number") return [`${value}`, value.toLocaleString("en-US")].includes(text);
  // An HTML parser turns every kind of line break into a line feed.
  return typeof value === "string" && text === value.replace(/\r\n?/g, "\n");
}

export function checkDisplay(article, facts) {
  const missing = new Set([
    facts.plan && "certification",
    facts.plan && "plan.body.source.kind",
    facts.randomness && "randomness",
    facts.pulse && "pulse.text",
  ]);
  missing.delete(undefined);
  for (const element of article.querySelectorAll("[data-shows]")) {
    const path = element.dataset.shows;
    const value = path.split(".").reduce((within, name) => within?.[name], facts);
    const name = path.split(".").findLast(isNaN).replaceAll("_", " ");
    demand(reads(element, value), `the page differs from the signed pulses (${name})`);
    missing.delete(path);
  }
  demand(!missing.size, `the page leaves out what was signed (${[...missing].join(", ")})`);
  const chain = document.querySelector("footer .hash")?.textContent;
  const id = facts.genesis?.hash ?? (facts.plan ?? facts.pulse).chain;
  demand(chain === undefined || chain === id, "the page names another chain");
}

function checkItems(list, expected, fault) {
  const shown = Array.from(list?.children ?? [], (item) =>
    Array.from(item.childNodes, (part) => part.textContent),
  );
  demand(JSON.stringify(shown) === JSON.stringify(expected), fault);
}

export function checkEntries(article, entries) {
  const expected = entries.slice(0, PLACES_PER_PAGE).map((entry) => [entry]);
  checkItems(article.querySelector("[data-entries]"), expected, "the page shows another list");
}

export async function checkOutcome(article, { draw, randomness }, entries) {
  const numbers = randomness ? await drawNumbers(draw, fromHex(randomness)) : [];
  const start = Number(new URLSearchParams(location.search).getAll("start").at(-1) || 1);
  const expected = numbers.slice(start - 1, start - 1 + PLACES_PER_PAGE).map((number, offset) => {
    const drawn = entries ? [entries[number], `entry ${number + 1}`] : [`${number}`];
    return [`${start + offset}`, ...drawn];
  });
  const list = article.querySelector(".outcome");
  checkItems(list, expected, "the outcome shown does not follow from the signed bits");
}
