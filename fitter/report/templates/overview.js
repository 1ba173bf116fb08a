// The table is the only store of the data. Text is read and written as text, never as markup.
"use strict";
const byId = (id) => document.getElementById(id);
const body = document.querySelector("tbody");
const heads = [...document.querySelectorAll("thead th")];
const FIRST_VALUE = 3;
const rows = [...body.rows].map((element) => ({
  element,
  name: element.cells[0].textContent,
  flags: [...element.querySelectorAll(".flag")].map((flag) => flag.textContent),
  words: [...element.cells].filter((cell) => !cell.dataset.value)
    .map((cell) => cell.textContent).join(" ").toLowerCase(),
}));
let sortedBy = -1, direction = 1;

function number(row, column, key = "value") {
  return parseFloat(row.element.cells[column]?.dataset[key]);
}

function sort(column) {
  direction = column === sortedBy ? -direction : 1;
  sortedBy = column;
  const key = (row) => {
    if (heads[column].dataset.scale) return number(row, column);
    return row.element.cells[column]?.textContent.trim().toLowerCase() ?? "";
  };
  const keyed = rows.map((row) => [key(row), row.element]);
  keyed.sort(([a], [b]) =>  // a row without a number comes last either way
    Number.isNaN(a) - Number.isNaN(b) || direction * ((a > b) - (a < b)));
  body.append(...keyed.map(([, element]) => element));
  heads.forEach((head) => head.removeAttribute("aria-sort"));
  heads[column].setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  byId("order").value = column;
}

function search() {
  const terms = byId("search").value.toLowerCase().replace(/[−–]/g, "-").replace(/^psr\s*/, "");
  // A minus before a letter leaves that word out; before a digit it is a declination.
  const meets = (row, term) =>
    /^-\D/.test(term) ? !row.words.includes(term.slice(1)) : row.words.includes(term);
  for (const row of rows) row.element.hidden = !terms.split(/\s+/).every((t) => meets(row, t));
  byId("count").value = `${rows.filter((row) => !row.element.hidden).length} of ${rows.length}`;
  document.querySelectorAll("figure").forEach(plot);
}

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Over all rows, so that a search does not move the axes.
function scale(column, from, to) {
  const log = heads[column].dataset.scale === "log", shown = log ? Math.log10 : (x) => x;
  const values = rows.map((row) => shown(number(row, column))).filter(Number.isFinite);
  const least = Math.min(...values), most = Math.max(...values);
  const margin = 0.05 * (most - least) || (log ? 1 : 0.1 * Math.abs(most) || 1);
  const low = least - margin, high = most + margin, span = high - low;
  const decade = 10 ** Math.floor(Math.log10(span / 6));
  const step = decade * [1, 2, 5, 10].find((n) => span / (n * decade) <= 6);
  const ticks = [];
  if (log && span < 2) {
    for (let n = Math.floor(low); n < high; n++) ticks.push(...[1, 2, 5].map((m) => m * 10 ** n));
  } else {
    const every = log ? Math.ceil(step) : step;
    for (let n = Math.ceil(low / every); n * every <= high; n++) {
      ticks.push(log ? 10 ** (n * every) : n * every);
    }
  }
  const place = (x) => from + (to - from) * Math.min(Math.max((shown(x) - low) / span, 0), 1);
  return {
    place,
    holds: (x) => Number.isFinite(shown(x)),
    ticks: ticks.filter((x) => shown(x) >= low && shown(x) <= high),
  };
}

function tickText(x) {
  const rounded = Number(x.toPrecision(6)), size = Math.abs(rounded);
  const long = size >= 1e5 || (size > 0 && size < 1e-3);
  return long ? rounded.toExponential().replace("+", "") : String(rounded);
}

function choose(row) {
  for (const other of rows) other.element.classList.toggle("chosen", other === row);
  row.element.scrollIntoView({ block: "center" });
}

function plot(figure) {
  const [down, across] = [...figure.querySelectorAll("select")].map((list) => +list.value);
  const svg = figure.querySelector("svg"), left = 46, right = 392, top = 6, bottom = 256;
  const x = scale(across, left, right), y = scale(down, bottom, top);
  svg.replaceChildren();
  for (const tick of x.ticks) {
    const at = x.place(tick);
    add(svg, "line", { class: "grid", x1: at, x2: at, y1: top, y2: bottom });
    add(svg, "text", { x: at, y: bottom + 15, "text-anchor": "middle" }, tickText(tick));
  }
  for (const tick of y.ticks) {
    const at = y.place(tick);
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: at, y2: at });
    add(svg, "text", { x: left - 5, y: at + 4, "text-anchor": "end" }, tickText(tick));
  }
  add(svg, "rect", { x: left, y: top, width: right - left, height: bottom - top });
  const bars = add(svg, "g", {});
  for (const row of rows) {
    if (row.element.hidden || !x.holds(number(row, across)) || !y.holds(number(row, down))) continue;
    const [cx, x1, x2] = ["value", "low", "high"].map((key) => x.place(number(row, across, key)));
    const [cy, y1, y2] = ["value", "low", "high"].map((key) => y.place(number(row, down, key)));
    if (Number.isFinite(x1 + x2)) add(bars, "line", { x1, x2, y1: cy, y2: cy });
    if (Number.isFinite(y1 + y2)) add(bars, "line", { x1: cx, x2: cx, y1, y2 });
    const point = add(svg, "circle", { cx, cy, r: 3.5, class: row.flags.length ? "flagged" : "" });
    add(point, "title", {}, [row.name, ...row.flags].join(" · "));
    point.onclick = () => choose(row);
  }
}

heads.forEach((head, column) => {
  if (!head.querySelector("button")) return;
  head.onclick = () => sort(column);
  byId("order").add(new Option(head.textContent, column));
});
for (const figure of document.querySelectorAll("figure")) {
  for (const axis of "yx") {
    const list = add(figure, "select", { "aria-label": `${axis} axis` });
    heads.forEach((head, column) => {
      if (head.dataset.scale) list.add(new Option(head.textContent, column));
    });
    list.value = FIRST_VALUE + Number(figure.dataset[axis]);
    list.onchange = () => plot(figure);
    figure.append(axis === "y" ? " against " : "");
  }
  figure.insertAdjacentHTML("beforeend", '<svg viewBox="0 0 410 278" role="img"></svg>');
  byId("plots").hidden = byId("key").hidden = false;
}
byId("controls").hidden = false;
byId("controls").onsubmit = (event) => event.preventDefault();
byId("search").oninput = search;
byId("order").onchange = (event) => sort(+event.target.value);
byId("reverse").onclick = () => sort(sortedBy);
sort(0);
search();
