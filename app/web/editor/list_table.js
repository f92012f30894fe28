// The list as a table, a page at a time, with a tick for each row.

import { byId, element } from "../page/elements.js";
import { counted } from "../page/words.js";
import { MARKS } from "./candidates.js";
import { comparisonKey } from "./detection.js";
import { canEnter, isTicked } from "./entrants.js";
import { headingOf } from "./layout.js";

/**
 * @typedef {import("./candidates.js").Candidate} Candidate
 * @typedef {import("./list_editor.js").OpenList} OpenList
 */

const PAGE_ROWS = 50;
const OTHER_COLUMNS = 30;
const CELL_LENGTH = 80;

/** @param {string} [text] */
const shortened = (text = "") =>
  element("bdi", {}, text.length > CELL_LENGTH ? `${text.slice(0, CELL_LENGTH)}…` : text);

/**
 * @param {OpenList} list
 * @param {number} column
 */
export const columnName = ({ table, layout }, column) =>
  headingOf(table, layout, column).slice(0, 40) || `Column ${column + 1}`;

/**
 * @param {OpenList} list
 * @param {Candidate} candidate
 */
function remarkOn({ roster, ticks }, candidate) {
  const { mark, fault } = candidate;
  const marked = mark === "fault" ? `has ${fault}` : mark && MARKS[mark].says;
  const status = isTicked(candidate, ticks) ? roster.remarks.get(candidate) : !mark && "unticked";
  return [marked, status].filter(Boolean).join("; ");
}

export class ListTable {
  #page = 0;
  /** @type {OpenList | null} */
  #list = null;
  #onTick;

  /** @param {(candidate: Candidate, ticked: boolean) => void} onTick */
  constructor(onTick) {
    this.#onTick = onTick;
    byId("row-search").oninput = byId("only-marked").oninput = (/** @type {Event} */ event) => {
      // Searching does not change the list, so the summary stays valid.
      event.stopPropagation();
      this.#turnTo(0);
    };
    byId("row-search").onkeydown = (/** @type {KeyboardEvent} */ event) => event.key !== "Enter";
    byId("earlier-rows").onclick = () => this.#turnTo(this.#page - 1);
    byId("later-rows").onclick = () => this.#turnTo(this.#page + 1);
    byId("last-rows").onclick = () => this.#turnTo(Infinity);
  }

  reset() {
    this.#page = 0;
    byId("row-search").value = "";
    byId("only-marked").checked = false;
  }

  showMarked() {
    this.reset();
    byId("only-marked").checked = true;
    this.#turnTo(0);
    byId("rows").focus();
  }

  /** @param {number} page */
  #turnTo(page) {
    this.#page = page;
    if (this.#list) this.show(this.#list);
    byId("rows").scrollTop = 0;
  }

  /** @param {OpenList} list */
  show(list) {
    this.#list = list;
    const [wanted, onlyMarked] = [
      comparisonKey(byId("row-search").value),
      byId("only-marked").checked,
    ];
    const found = list.candidates.filter(
      (each) =>
        (!onlyMarked || remarkOn(list, each)) &&
        (!wanted || `${each.row.line}` === wanted || comparisonKey(each.name).includes(wanted)),
    );
    const lastPage = Math.max(0, Math.ceil(found.length / PAGE_ROWS) - 1);
    this.#page = Math.max(0, Math.min(this.#page, lastPage));
    const start = this.#page * PAGE_ROWS;
    const shown = found.slice(start, start + PAGE_ROWS);
    const { columns, weights, used } = list.layout;
    const rest = used.filter((column) => !columns.includes(column) && column !== weights);
    const others = [...(weights === null ? [] : [weights]), ...rest.slice(0, OTHER_COLUMNS)];
    const heading = (/** @type {string} */ role, /** @type {string} */ own) =>
      element(
        "th",
        { scope: "col" },
        element("span", { className: "caption" }, role),
        shortened(own),
      );
    const names = columns.map((column) => columnName(list, column)).join(" + ");
    byId("rows")
      .querySelector("table")
      .replaceChildren(
        element(
          "thead",
          {},
          element(
            "tr",
            {},
            heading("In", "Line"),
            heading("Entry", names),
            ...others.map((column) =>
              heading(column === weights ? "Tickets" : "Not sent", columnName(list, column)),
            ),
          ),
        ),
        element("tbody", {}, ...shown.map((each) => this.#row(list, each, others))),
      );
    const [from, to] = [start + 1, start + shown.length].map((n) => n.toLocaleString("en-US"));
    byId("rows-shown").textContent = found.length
      ? `${from} to ${to} of ${counted(found.length, "row")}`
      : "No such rows";
    for (const id of ["earlier-rows", "later-rows", "last-rows"]) {
      byId(id).hidden = !lastPage;
      // A disabled button would drop the keyboard's focus.
      byId(id).ariaDisabled = `${this.#page === (id === "earlier-rows" ? 0 : lastPage)}`;
    }
  }

  /**
   * @param {OpenList} list
   * @param {Candidate} candidate
   * @param {number[]} others
   */
  #row(list, candidate, others) {
    const { row, name, mark } = candidate;
    const [checked, remark] = [isTicked(candidate, list.ticks), remarkOn(list, candidate)];
    const box = element("input", {
      id: `line-${row.line}`,
      type: "checkbox",
      autocomplete: "off",
      checked,
      disabled: !canEnter(candidate),
      ariaLabel: `Line ${row.line}: ${name.slice(0, CELL_LENGTH)}`,
      onchange: () => this.#onTick(candidate, !checked),
    });
    const out = !checked || list.roster.remarks.get(candidate) === "excluded";
    const doubtful = mark || list.roster.remarks.get(candidate)?.startsWith("repeated");
    return element(
      "tr",
      { className: [out && "out", doubtful && "marked"].filter(Boolean).join(" ") },
      element("td", {}, element("label", {}, box, `${row.line}`)),
      element("th", { scope: "row" }, shortened(name), remark && element("small", {}, remark)),
      ...others.map((column) =>
        element(
          "td",
          { className: column === list.layout.weights ? "" : "soft" },
          shortened(row.cells[column]),
        ),
      ),
    );
  }
}
