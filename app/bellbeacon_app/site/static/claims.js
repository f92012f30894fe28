// Compares what the page displays with what was signed, so that a verdict is about the very text
// that the reader sees. The address says which round, pulse or request that has to be.

import { ROOT } from "./address.js";
import { anchorOf, networkName, networkWords } from "./anchors.js";
import { demand, sliceBits } from "./bytes.js";
import { awardOf } from "./draws.js";
import { clock, counted } from "./words.js";

const PLACES_PER_PAGE = 1000;

function unwrapped(envelope) {
  const { pulse, hash, signature } = envelope;
  return {
    ...pulse,
    hash,
    signature,
    clock: clock(pulse.time),
    text: JSON.stringify(envelope, null, 2),
  };
}

/** Everything that a `data-shows` attribute can name. `signature` is that of an anchor's drand round. */
export function factsOf(envelopes, signature) {
  const [, section, name] = decodeURIComponent(location.pathname.slice(ROOT.length)).split("/");
  const pulses = envelopes.map(unwrapped);
  const facts = Object.fromEntries(pulses.map((pulse) => [pulse.kind, pulse]));
  const plan = facts.plan?.body;
  facts.randomness = facts.result?.body.randomness;
  if (plan) {
    facts.certification = plan.source.kind === "hardware" ? "Certified" : "NOT certified";
    facts.distance = plan.distance ?? "purified";
    facts.seed_network = networkWords(plan.seed.drand);
  }
  if (section === "pulses") {
    facts.pulse = pulses.find((pulse) => pulse.index === Number(name));
    demand(facts.pulse, `this is not pulse ${name}`);
    if (facts.pulse.kind !== "result") facts.randomness = undefined;
  } else if (section === "rounds") {
    demand(plan.round === Number(name), `this is not round ${name}`);
  } else if (section) {
    facts.request = plan.requests.find((request) => request.id === name);
    demand(facts.request, "the plan does not name this request");
    const { offset, bits, anchor, draw } = facts.request;
    facts.randomness &&= sliceBits(facts.randomness, offset, bits);
    facts.fairness = networkName(anchor?.drand) ? "Anchored for fairness" : "NOT provably fair";
    if (anchor) {
      facts.anchor = anchorOf(facts, signature);
      facts.randomness = facts.anchor.value;
    }
    if (section === "draws") {
      demand(draw, "the plan names no draw for this request");
      facts.draw = { ...draw, winners: draw.count - (draw.reserves ?? 0) };
    }
  }
  return facts;
}

/** What a page may not leave out. */
function needed({ plan, randomness, pulse, request, anchor, draw }) {
  const prizes = (draw?.prizes ?? []).flatMap((_, at) => [
    `draw.prizes.${at}.name`,
    `draw.prizes.${at}.count`,
  ]);
  return [
    plan && ["certification", "plan.body.source.kind"],
    randomness && ["randomness", "seed_network"],
    pulse && "pulse.text",
    request && "fairness",
    anchor?.at && "anchor.at.clock",
    anchor?.round && ["anchor.round", "anchor.due.clock"],
    draw?.reserves && "draw.reserves",
    draw?.tickets && "draw.tickets",
    prizes,
  ]
    .flat()
    .filter(Boolean);
}

function reads(element, value) {
  const text = element.textContent;
  if (typeof value === "number") return [`${value}`, value.toLocaleString("en-US")].includes(text);
  // An HTML parser turns every kind of line break into a line feed.
  return typeof value === "string" && text === value.replace(/\r\n?/g, "\n");
}

export function checkDisplay(article, facts) {
  const missing = new Set(needed(facts));
  for (const element of article.querySelectorAll("[data-shows]")) {
    const path = element.dataset.shows;
    const value = path.split(".").reduce((within, name) => within?.[name], facts);
    const name = path.split(".").findLast(isNaN).replaceAll("_", " ");
    demand(reads(element, value), `the page differs from the signed pulses (${name})`);
    missing.delete(path);
  }
  demand(!missing.size, `the page leaves out what was signed (${[...missing].join(", ")})`);
  for (const link of article.querySelectorAll("[data-relay]")) {
    demand(link.href === facts.anchor?.relay, "the link does not lead to the anchor’s drand round");
  }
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

const ticketsOf = (list, position) =>
  list?.weights ? [counted(list.weights[position], "ticket")] : [];

export function checkEntries(article, list) {
  const expected = list.entries
    .slice(0, PLACES_PER_PAGE)
    .map((entry, at) => [entry, ...ticketsOf(list, at)]);
  checkItems(article.querySelector("[data-entries]"), expected, "the page shows another list");
}

/** The value, and the note beside it. A private or withdrawn list has only rows to show. */
function drawnAs(draw, list, number) {
  if (draw.kind === "integers") return [`${number}`, ""];
  if (!list || list.private) return [`Row ${number + 1}`, ticketsOf(list, number).join()];
  return [list.entries[number], [`row ${number + 1}`, ...ticketsOf(list, number)].join(", ")];
}

export function checkOutcome(article, { draw, list, numbers }) {
  const start = Number(new URLSearchParams(location.search).getAll("start").at(-1) || 1);
  const expected = numbers.slice(start - 1, start - 1 + PLACES_PER_PAGE).map((number, offset) => {
    const [value, note] = drawnAs(draw, list, number);
    return [`${start + offset}`, value, awardOf(draw, start + offset), note].filter(Boolean);
  });
  checkItems(
    article.querySelector(".outcome"),
    expected,
    "the outcome shown does not follow from the signed bits",
  );
}
