// The list in the form: it is read here, and the organiser says which of its cells are entries.

import { MAX_LIST_ENTRIES } from "#sdk/core/bodies.js";
import { demand } from "#sdk/errors.js";
import { counted, sentence } from "#sdk/pages/words.js";
import { afterPaint, byId, element } from "../page/elements.js";
import { fillHat, isTicked, otherColumns, quoted } from "./entrants.js";
import { likelyLayout, markRows, namesToExclude } from "./layout.js";
import { codePageWords, showRemarks } from "./list_messages.js";
import { columnName, ListRows } from "./list_table.js";
import { bytesOf, DELIMITERS, readTable } from "./tables.js";

/**
 * @typedef {import("./layout.js").Candidate} Candidate
 * @typedef {import("./tables.js").FileFormat} FileFormat
 *
 * @typedef {object} OpenList
 * @property {import("./tables.js").Table} table
 * @property {import("./layout.js").Layout} layout
 * @property {Candidate[]} candidates
 * @property {import("./entrants.js").Ticks} ticks
 * @property {import("./entrants.js").Hat} hat
 *
 * @typedef {object} Chosen
 * @property {string[]} entries
 * @property {number[] | null} weights
 * @property {import("./slip_table.js").OtherColumns} others
 */

const TYPING_MS = 300;
const BY_NAME = "name";
const WHOLE_LINES = "lines";

/**
 * @param {string} id
 * @param {string[][]} options Each is a value and its words.
 * @param {string} chosen
 */
function fillMenu(id, options, chosen) {
  byId(id)?.replaceChildren(
    ...options.map(([value, words]) => new Option(words, value, false, value === chosen)),
  );
  if (byId(id)) byId(id).parentElement.hidden = options.length < 2;
}

/**
 * Ticks follow their rows, so that adding a line does not bring back someone who was ticked out.
 * @param {OpenList} before
 * @param {import("./tables.js").Table} table
 */
function movedTicks(before, table) {
  /** @type {import("./entrants.js").Ticks} */
  const ticks = new Map();
  /** @type {Map<string, number[]>} */
  const lines = new Map();
  for (const { line, cells } of before.ticks.size ? before.table.rows.toReversed() : []) {
    const alike = lines.get(`${cells}`) ?? [];
    alike.push(line);
    lines.set(`${cells}`, alike);
  }
  for (const { line, cells } of lines.size ? table.rows : []) {
    const said = before.ticks.get(lines.get(`${cells}`)?.pop() ?? -1);
    if (said) ticks.set(line, said);
  }
  return ticks;
}

export class ListEditor {
  /** @type {File | string} */
  #source = "";
  /** @type {FileFormat} What the organiser has said of the file. */
  #saving = {};
  /** @type {OpenList | null} */
  #list = null;
  /** @type {import("./tables.js").Table | null} */
  #excluded = null;
  /** @type {Map<string, string>} By the field at fault. */
  #problems = new Map();
  /** @type {Chosen | null} */
  #chosen = null;
  #work = Promise.resolve();
  #rows = new ListRows((candidate, ticked) => this.#tick([candidate], ticked));
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
    let typing = 0;
    byId("entries").oninput = () => {
      clearTimeout(typing);
      typing = setTimeout(() => this.#follow(), TYPING_MS);
    };
    // Choosing the same file again, after mending it, counts as a cancel in some browsers.
    byId("file").onchange = byId("file").oncancel = () => this.#follow();
    byId("close-file").onclick = () => {
      byId("file").value = "";
      byId("file").focus();
      this.#follow();
    };
    const onMenu = (/** @type {string} */ id, /** @type {(value: string) => void} */ act) =>
      byId(id)?.addEventListener("change", () => act(byId(id).value));
    onMenu("list-sheet", (sheet) => this.#say({ sheet }));
    onMenu("list-encoding", (encoding) => this.#say({ encoding }));
    onMenu("list-delimiter", (mark) => this.#say({ delimiter: mark === WHOLE_LINES ? "" : mark }));
    onMenu("list-header", (said) => this.#lay({ header: said === "yes" }));
    onMenu("list-weights", (column) => this.#lay({ weights: column ? Number(column) : null }));
    onMenu("list-merge", () => this.#lay({}));
    byId("exclude").oninput = () => this.#queue(() => this.#readExcluded());
    byId("exclude-file").onchange = () => this.#queue(() => this.#addExcluded());
    byId("visibility")?.addEventListener("change", () => this.#show());
    window.addEventListener("pageshow", () => this.#follow());
    this.#queue(() => this.#readExcluded());
    this.#follow();
  }

  /**
   * What is in the hat, or null if a question must be answered first. The same object until the
   * list changes.
   */
  async chosen() {
    await this.#follow();
    for (const problem of this.#problems.values()) throw new Error(problem);
    demand(this.#list, "open a file, or paste the list");
    if (byId("questions").children.length) return null;
    const { table, layout, hat } = this.#list;
    demand(!hat.obstacle, hat.obstacle ?? "");
    demand(hat.entrants.length, "the list has no entries");
    this.#chosen ??= {
      entries: hat.entrants.map(({ first }) => first.name),
      weights: layout.weights === null ? null : hat.entrants.map(({ tickets }) => tickets),
      others: otherColumns(table, layout, hat),
    };
    return this.#chosen;
  }

  /**
   * One reading at a time, so that a slow one cannot replace a later one.
   * @param {() => Promise<void>} step
   */
  #queue(step) {
    this.#work = this.#work.then(step).catch(reportError);
    return this.#work;
  }

  #follow() {
    return this.#queue(async () => {
      const source = byId("file").files[0] ?? byId("entries").value;
      if (source === this.#source) return;
      if (typeof source !== "string" || typeof this.#source !== "string") this.#saving = {};
      this.#source = source;
      byId("pasting").hidden = typeof source !== "string";
      byId("close-file").hidden = typeof source === "string";
      this.#rows.reset();
      await this.#read();
    });
  }

  /** @param {FileFormat} said */
  #say(said) {
    this.#queue(() => {
      this.#saving = { ...this.#saving, ...said };
      return this.#read();
    });
  }

  async #read() {
    const [source, before] = [this.#source, this.#list];
    this.#problems.delete("list");
    try {
      if (typeof source !== "string") {
        byId("tally").textContent = "Reading the file…";
        await afterPaint();
      }
      const data = typeof source === "string" ? source : await bytesOf(source);
      const table = await readTable(data, this.#saving);
      demand(table.rows.length || typeof source === "string", "the file has no entries");
      this.#list = table.rows.length ? this.#opened(table, before) : null;
    } catch (error) {
      this.#list = null;
      // Without a table there is no menu in which to take a choice back.
      this.#saving = {};
      this.#problems.set("list", /** @type {Error} */ (error).message);
    }
    this.#lay({});
  }

  /**
   * A mended list keeps the choices that still fit it.
   * @param {import("./tables.js").Table} table
   * @param {OpenList | null} before
   * @returns {OpenList}
   */
  #opened(table, before) {
    let layout = likelyLayout(table);
    const shape = (/** @type {Pick<OpenList, "table" | "layout">} */ list) =>
      `${list.layout.top} ${list.layout.used} ${list.table.rows[list.layout.top].cells}`;
    const ticks = before ? movedTicks(before, table) : new Map();
    if (before && shape(before) === shape({ table, layout })) {
      const { columns, weights, mergeBy } = before.layout;
      layout = before.layout.headerSaid ? before.layout : { ...layout, columns, weights, mergeBy };
    } else byId("list-merge").value = "";
    return { table, layout, ticks, candidates: [], hat: fillHat(table, layout, [], []) };
  }

  async #readExcluded() {
    this.#problems.delete("exclude");
    try {
      this.#excluded = await readTable(byId("exclude").value, { delimiter: "" });
    } catch (error) {
      this.#problems.set(
        "exclude",
        `in the names to leave out, ${/** @type {Error} */ (error).message}`,
      );
    }
    this.#fill();
  }

  async #addExcluded() {
    const [file] = byId("exclude-file").files;
    if (!file || !this.#list) return;
    let remark = "";
    try {
      const table = await readTable(await bytesOf(file), { encoding: this.#saving.encoding });
      const names = namesToExclude(table, this.#list.table, this.#list.layout);
      byId("exclude").value = [byId("exclude").value.trim(), ...names].filter(Boolean).join("\n");
      const sheet = Number(table.sheets?.length) > 1 ? ", first sheet" : "";
      remark = `Added ${counted(names.length, "name")} from ${file.name}${sheet}.`;
    } catch (error) {
      remark = `Nothing was added from ${file.name}: ${/** @type {Error} */ (error).message}.`;
    }
    byId("exclude-file").value = "";
    byId("exclude-file-hint").textContent = remark;
    await this.#readExcluded();
  }

  /** @param {Partial<import("./layout.js").Layout>} said */
  #lay(said) {
    const list = this.#list;
    if (list) {
      const { layout } = list;
      Object.assign(layout, said);
      if ("header" in said) Object.assign(layout, { headerSaid: true, headerInDoubt: false });
      const merge = byId("list-merge").value;
      layout.mergeBy = merge === BY_NAME ? layout.columns : merge ? [Number(merge)] : [];
      list.candidates = markRows(list.table, layout);
    }
    this.#fill();
  }

  /**
   * @param {Candidate[]} candidates
   * @param {boolean} ticked
   */
  #tick(candidates, ticked) {
    for (const { row, mark } of candidates) this.#list?.ticks.set(row.line, { mark, ticked });
    this.#fill();
  }

  #fill() {
    const list = this.#list;
    if (list) {
      const ticked = list.candidates.filter((each) => isTicked(each, list.ticks));
      const excluded = this.#excluded?.rows.map((row) => row.cells[0]) ?? [];
      list.hat = fillHat(list.table, list.layout, ticked, excluded);
      if (list.hat.entrants.length > MAX_LIST_ENTRIES) {
        list.hat.obstacle = `the list is over the limit of ${counted(MAX_LIST_ENTRIES, "entry", "entries")}`;
      }
    }
    this.#chosen = null;
    this.#onChange();
    this.#show();
  }

  #show() {
    const [list, focused] = [this.#list, document.activeElement];
    byId("editor").hidden = !list;
    byId("list-problems").replaceChildren(
      ...[...this.#problems.values(), list?.hat.obstacle ?? []]
        .flat()
        .map((text) => element("p", { className: "note bad", role: "alert" }, sentence(text))),
    );
    if (!list) {
      byId("tally").textContent = "";
      return;
    }
    this.#showMenus(list);
    showRemarks(list, this.#saving, {
      say: (said) => this.#say(said),
      lay: (said) => this.#lay(said),
      tick: (candidates, ticked) => this.#tick(candidates, ticked),
      showMarked: () => this.#rows.showMarked(),
      mergeByName: () => {
        byId("list-merge").value = BY_NAME;
        this.#lay({});
      },
    });
    this.#rows.show(list);
    if (focused && !focused.isConnected) {
      const again = focused.matches("input") && byId(focused.id);
      (again || byId("questions").firstElementChild || byId("tally")).focus({
        preventScroll: true,
      });
    }
  }

  /** @param {OpenList} list */
  #showMenus(list) {
    const { table, layout } = list;
    const boxes = layout.used.map((column) => {
      const checked = layout.columns.includes(column);
      const rest = layout.columns.filter((each) => each !== column);
      const onchange = () => this.#lay({ columns: checked ? rest : [...rest, column] });
      const box = element("input", { id: `column-${column}`, type: "checkbox", checked, onchange });
      return element("label", {}, box, element("bdi", {}, columnName(list, column)));
    });
    byId("list-columns").replaceChildren(...boxes);
    byId("list-columns").parentElement.hidden = boxes.length < 2 && layout.columns.length > 0;
    const all = layout.used.map((column) => [`${column}`, columnName(list, column)]);
    const others = all.length > 1 ? all : [];
    fillMenu("list-weights", [["", "One each"], ...others], `${layout.weights ?? ""}`);
    fillMenu(
      "list-merge",
      [
        ["", "No: each row is an entry"],
        [BY_NAME, "If the name is the same"],
        ...others.map(([value, name]) => [value, `If ${quoted(name)} is the same`]),
      ],
      byId("list-merge").value,
    );
    const { sheet = "", encoding = "", delimiter } = table.saving;
    const top = `Line ${table.rows[layout.top].line}`;
    const headings = [
      ["yes", `${top} has them`],
      ["no", "There are none"],
    ];
    const delimiters = [...Object.entries(DELIMITERS), [WHOLE_LINES, "Nothing: keep lines whole"]];
    const codePages = table.codePages?.map((page) => [page.encoding, codePageWords(page)]);
    fillMenu(
      "list-header",
      table.header === undefined ? headings : [],
      layout.header ? "yes" : "no",
    );
    fillMenu("list-sheet", table.sheets?.map((name) => [name, name]) ?? [], sheet);
    fillMenu("list-delimiter", delimiter === undefined ? [] : delimiters, delimiter || WHOLE_LINES);
    fillMenu("list-encoding", codePages ?? [], encoding);
  }
}
