// The table of weights, with a column for each row of the rule. Names only ever become text.

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const TRACE = 1e-4; // of an asset that is not held, so that it takes what the others cannot

const number = (text) => Number(text.replace(",", ".").replace("%", "")) || 0;
const sum = (values) => values.reduce((total, value) => total + value, 0);

// Scale the weights to 100 in tenths of a point, each within its limits, and leave the one that is `kept` as it is.
export function balanced(mix, { least, most }, kept = -1) {
  const weights = mix.map((text) => Math.max(number(text), 0));
  const scaled = (factor) =>
    weights.map((weight, a) => (a === kept ? weight : Math.min(Math.max((weight || TRACE) * factor, least[a]), most[a])));
  let [low, high] = [1e-6, 1e9];
  for (let step = 0; step < 60; step++) {
    const middle = Math.sqrt(low * high);
    [low, high] = sum(scaled(middle)) < 100 ? [middle, high] : [low, middle];
  }
  const tenths = scaled(high).map((weight) => Math.round(10 * weight)), rest = 1000 - sum(tenths);
  const room = tenths.map((tenth, a) => (a === kept || !tenth ? -1 : rest > 0 ? 10 * most[a] - tenth : tenth - 10 * least[a]));
  if (Math.max(...room) >= Math.abs(rest)) tenths[room.indexOf(Math.max(...room))] += rest;
  return tenths.map((tenth, a) => (a === kept ? mix[a] : String(tenth / 10)));
}

export class Editor {
  constructor(table, study, changed) {
    Object.assign(this, { table, study, changed });
  }

  show(rows) {
    this.rows = rows;
    const several = rows.length > 1, line = (name, cells) => element("tr", {}, element("th", { scope: "row" }, name), ...cells);
    const places = [["level", `${this.study.level}, %`], ["year", "year"]].filter(
      ([key]) => several && (key === "level" || rows.some((row) => row.year)),
    );
    this.table.className = several ? "several" : "";
    this.table.replaceChildren(
      element("thead", {}, ...places.map(([key, name]) => line(name, rows.map((row, r) => this.#place(key, name, r))))),
      element("tbody", {}, ...this.study.assets.map((name, a) => line(name, rows.map((row, r) => this.#weight(name, r, a))))),
      element("tfoot", {}, line("in all, %", rows.map((row, r) => this.#total(r)))),
    );
    rows.forEach((row, r) => this.#refresh(r));
  }

  #field(id, label, value, typed) {
    const input = element("input", { id, value, inputMode: "decimal", maxLength: 12, ariaLabel: label, autocomplete: "off" });
    input.setAttribute("aria-describedby", `${id}-fault`);
    input.addEventListener("input", () => (typed(input.value), this.changed()));
    return [input, element("div", { id: `${id}-fault`, className: "fault" })];
  }

  #place(key, name, r) {
    return element("td", {}, ...this.#field(`${key}-${r}`, `${name}, mix ${r + 1}`, this.rows[r][key] ?? "", (text) => (this.rows[r][key] = text)));
  }

  #weight(name, r, a) {
    const row = this.rows[r], label = this.rows.length > 1 ? `${name}, mix ${r + 1}` : name;
    const [input, fault] = this.#field(`weight-${r}-${a}`, `${label}, percent`, row.mix[a], (text) => {
      row.mix[a] = text;
      this.#refresh(r);
    });
    const slider = element("input", { id: `slider-${r}-${a}`, type: "range", max: 100, step: 0.5, ariaLabel: label });
    let before = null; // the mix when a drag began, so that rounding does not build up along it
    slider.addEventListener("input", () => {
      before ??= [...row.mix];
      row.mix = balanced(before.with(a, slider.value), this.study, a);
      this.#refresh(r);
      this.changed();
    });
    slider.addEventListener("change", () => (before = null));
    return element("td", {}, element("div", { className: "weight" }, slider, input), fault);
  }

  #total(r) {
    const remove = element("button", { className: "small", ariaLabel: `Remove mix ${r + 1}`, hidden: this.rows.length < 2 }, "Remove");
    remove.addEventListener("click", () => (this.show(this.rows.toSpliced(r, 1)), this.changed()));
    return element("td", {}, element("div", { id: `total-${r}` }), element("div", { id: `row-${r}-fault`, className: "fault" }), remove);
  }

  #refresh(r) {
    this.rows[r].mix.forEach((text, a) => {
      const input = document.getElementById(`weight-${r}-${a}`);
      if (input.value !== text) input.value = text;
      document.getElementById(`slider-${r}-${a}`).value = number(text);
    });
    document.getElementById(`total-${r}`).textContent = Number(sum(this.rows[r].mix.map(number)).toFixed(2));
  }
}
