// Ask the server about the variant whenever it changes, and show it beside the others.

import { draw, money, percent } from "./charts.js";
import { Editor, balanced, element } from "./editor.js";

const PAUSE = 200; // milliseconds without a change, before asking
const COLOURS = { current: "#7b8794", advised: "#1f2933", variant: "#0072b2" };
const PINNED = ["#e69f00", "#009e73", "#cc79a7", "#d55e00"];

const byId = (id) => document.getElementById(id);
const study = await (await fetch("api/start")).json();
const editor = new Editor(byId("editor"), study, changed);
const pins = []; // each has a name, a colour, its form, and its outlook by scenario
let shown = null; // the last good answer, with the form that it was for
let asking = new AbortController(), timer = null;

function form() {
  const settings = { band: byId("band").value, one_way: byId("one-way").checked };
  return structuredClone({ rows: editor.rows, ...settings, case: Number(byId("case").value) });
}

async function post(path, body, signal) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal };
  const answer = await (await fetch(path, request)).json();
  if (answer.faults) throw answer;
  return answer;
}

function showFaults(faults) {
  for (const place of document.querySelectorAll(".fault")) {
    const id = place.id.replace(/-fault$/, "");
    place.textContent = faults[id] ?? "";
    byId(id)?.setAttribute("aria-invalid", id in faults);
  }
  const unplaced = Object.keys(faults).filter((id) => !byId(`${id}-fault`));
  if (unplaced.length) byId("page-fault").textContent = unplaced.map((id) => faults[id]).join(" ");
}

const faultsOf = (error) => error.faults ?? { page: "The server does not answer. Start branchwise explore again." };

function settle(status, isCurrent) {
  byId("status").textContent = status;
  byId("results").classList.toggle("stale", !isCurrent);
  byId("pin").disabled = !isCurrent;
}

function changed() {
  asking.abort();
  clearTimeout(timer);
  byId("one-way-field").hidden = editor.rows.length < 2;
  byId("saved").hidden = true;
  settle("Working…", false);
  timer = setTimeout(ask, PAUSE);
}

async function ask() {
  const { signal } = (asking = new AbortController()), asked = form();
  try {
    const answer = await post("api/try", asked, signal);
    for (const pin of pins.filter((pin) => !pin.outlooks[asked.case])) {
      pin.outlooks[asked.case] = (await post("api/try", { ...pin.form, case: asked.case }, signal)).variant;
    }
    if (signal.aborted) return;
    shown = { answer, asked };
    showFaults({});
    settle("Up to date", true);
    showResults();
  } catch (error) {
    if (signal.aborted) return;
    showFaults(faultsOf(error));
    settle(shown ? "These are the last good results" : "", false);
  }
}

function showResults() {
  if (!shown) return;
  const { answer, asked } = shown, variant = answer.variant;
  const columns = Object.entries(answer).map(([name, outlook]) => ({ name: name === "variant" ? "yours" : name, outlook, colour: COLOURS[name] }));
  for (const pin of pins.filter((pin) => pin.outlooks[asked.case])) columns.push({ ...pin, pin, outlook: pin.outlooks[asked.case] });
  showFigures(columns);
  byId("described").textContent = `${study.cases[asked.case].description} Each column is of the same ${study.paths.toLocaleString("en")} futures.` +
    (asked.case ? " The coming year's return and loss are those before the shock." : "");
  byId("legend").replaceChildren(...columns.map(({ name, colour }) => {
    const swatch = element("span");
    swatch.style.background = colour;
    return element("li", {}, swatch, name);
  }));
  const lines = (solid, dashed) => columns.flatMap(({ outlook, colour }) => [
    { values: solid(outlook), colour },
    { values: dashed(outlook), colour, dashed: true },
  ]);
  const title = `${variant.is_ratio ? "Funding ratio" : "Wealth"}: the median, and dashed, the worst of twenty. The bands hold half, and nine in ten, of your futures`;
  const bands = [0, 1].map((i) => ({ low: variant.fan[i], high: variant.fan[4 - i], colour: COLOURS.variant }));
  byId("fan-title").textContent = title;
  draw(byId("fan"), { years: study.times, lines: lines((one) => one.fan[2], (one) => one.fan[0]), bands, title, label: variant.is_ratio ? percent : money(study.sign) });
  byId("paid-figure").hidden = !columns.some(({ outlook }) => outlook.contributions);
  if (byId("paid-figure").hidden) return;
  draw(byId("paid"), { years: study.times.slice(0, -1), lines: lines((one) => one.paid[0], (one) => one.paid[1]), title: "Contributions a year", label: money(study.sign) });
}

function showFigures(columns) {
  const heading = ({ name, pin }) => {
    if (!pin) return element("th", { scope: "col" }, name);
    const unpin = element("button", { className: "small", ariaLabel: `Unpin ${name}` }, "×");
    unpin.addEventListener("click", () => (pins.splice(pins.indexOf(pin), 1), showResults(), byId("pin").focus()));
    const edit = element("button", { className: "small", title: "Edit or save this variant" }, name);
    edit.addEventListener("click", () => ((byId("name").value = name), load(pin.form)));
    return element("th", { scope: "col" }, edit, " ", unpin);
  };
  const rows = columns[0].outlook.figures.map(([label], i) =>
    element("tr", {}, element("th", { scope: "row" }, label), ...columns.map(({ outlook }) => element("td", {}, outlook.figures[i][1]))));
  byId("figures").replaceChildren(element("thead", {}, element("tr", {}, element("td"), ...columns.map(heading))), element("tbody", {}, ...rows));
}

function load({ rows, band = "0", one_way = false }) {
  byId("band").value = band;
  byId("one-way").checked = one_way;
  editor.show(structuredClone(rows));
  changed();
}

function pin() {
  const wanted = byId("name").value.trim() || "variant", colour = PINNED.find((one) => !pins.some((pin) => pin.colour === one));
  if (!colour) return showFaults({ name: `Only ${PINNED.length} can be pinned. Unpin one first.` });
  let name = wanted;
  for (let number = 2; pins.some((pin) => pin.name === name); number++) name = `${wanted} ${number}`;
  pins.push({ name, colour, form: shown.asked, outlooks: { [shown.asked.case]: shown.answer.variant } });
  showFaults({});
  showResults();
}

async function save() {
  try {
    const { text } = await post("api/save", { ...form(), name: byId("name").value });
    showFaults({});
    byId("saved-text").textContent = text;
    byId("saved").hidden = false;
    element("a", { href: URL.createObjectURL(new Blob([text], { type: "application/toml" })), download: "baseline.toml" }).click();
  } catch (error) {
    showFaults(faultsOf(error));
  }
}

function addRow() {
  const rows = editor.rows;
  rows[0].level ||= "100";
  const highest = Math.max(...rows.map((row) => Number(row.level) || 0));
  editor.show([...rows, { ...structuredClone(rows.at(-1)), level: String(highest + 10) }]);
  changed();
}

byId("study").textContent = study.name;
byId("band-field").hidden = !study.has_illiquid;
byId("start").append(...Object.keys(study.starts).map((name) => element("option", {}, name)));
byId("case").append(...study.cases.map(({ name }, value) => element("option", { value }, name.replaceAll("_", " "))));
byId("start").addEventListener("change", () => load(study.starts[byId("start").value]));
for (const id of ["case", "one-way", "band"]) byId(id).addEventListener("input", changed);
byId("add-row").addEventListener("click", addRow);
byId("balance").addEventListener("click", () => (editor.show(editor.rows.map((row) => ({ ...row, mix: balanced(row.mix, study) }))), changed()));
byId("pin").addEventListener("click", pin);
byId("save").addEventListener("click", save);
addEventListener("resize", showResults);
load(Object.values(study.starts)[0]);
