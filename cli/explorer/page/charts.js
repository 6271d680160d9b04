// Line charts over the years, as SVG.

const MARGIN = { left: 58, right: 12, top: 8, bottom: 36 };
const HEIGHT = 230;

function shape(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Round numbers that span the range.
function ticks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 6;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((size) => size * unit >= rough);
  const first = Math.floor(low / step), count = Math.max(Math.ceil(high / step) - first, 1);
  return Array.from({ length: count + 1 }, (_, i) => (first + i) * step);
}

const trimmed = (value) => String(Number(value.toPrecision(6)));

export const percent = (value) => `${trimmed(100 * value)}%`;

export function money(sign) {
  return (value) => {
    const [unit, suffix] = [[1e9, "bn"], [1e6, "m"], [1e3, "k"], [1, ""]].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
    return value ? `${value < 0 ? "-" : ""}${sign}${trimmed(Math.abs(value) / unit)}${suffix}` : "0";
  };
}

// Each of `lines` has `values` and a `colour`, and may be `dashed`. Each of `bands` has `low` and `high` values.
export function draw(holder, { years, lines, bands = [], label, title }) {
  const width = holder.clientWidth, values = [...lines.flatMap((line) => line.values), ...bands.flatMap((band) => band.high)];
  const marks = ticks(Math.min(...values), Math.max(...values)), last = years.at(-1) || 1;
  const x = (year) => MARGIN.left + (year / last) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((marks.at(-1) - value) / (marks.at(-1) - marks[0])) * (HEIGHT - MARGIN.top - MARGIN.bottom);
  const points = (series) => series.map((value, t) => `${x(years[t])},${y(value)}`);

  holder.replaceChildren();
  const chart = shape(holder, "svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": title });
  for (const mark of marks) {
    shape(chart, "line", { x1: x(0), x2: x(last), y1: y(mark), y2: y(mark), stroke: "#e9edf0" });
    shape(chart, "text", { x: x(0) - 6, y: y(mark) + 4, "text-anchor": "end" }, label(mark));
  }
  for (const year of ticks(0, last).filter((year) => year <= last)) {
    shape(chart, "text", { x: x(year), y: HEIGHT - 20, "text-anchor": "middle" }, trimmed(year));
  }
  shape(chart, "text", { x: x(last / 2), y: HEIGHT - 3, "text-anchor": "middle" }, "years from now");
  for (const { low, high, colour } of bands) {
    shape(chart, "polygon", { points: [...points(low), ...points(high).reverse()].join(" "), fill: colour, opacity: 0.12 });
  }
  for (const { values: series, colour, dashed } of lines) {
    const look = { fill: "none", stroke: colour, "stroke-width": dashed ? 1.3 : 2.2, "stroke-dasharray": dashed ? "5 4" : "none" };
    shape(chart, "polyline", { points: points(series).join(" "), ...look });
  }
}
