// The map is drawn in pixels, so markers and labels keep their size while zooming spreads them out.
const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [map, step, colour, scenario, tip] = ["map", "step", "colour", "scenario", "tip"].map(byId);
const GREY = "#9aa1ab", STATION = "#e0218a", GAS = "#d9822b", MOST_ZOOM = 500, MARGIN = 24, FINGER = 22;

const words = name => name.replaceAll("_", " ");
const shade = share => "hsl(" + (265 - 215 * share) + " 65% " + (32 + 25 * share) + "%)";
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const range = values => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const isPlace = table => table.kind === "node" || table.kind === "bus";
const nameOf = (table, index) => (table.kind === "generator" ? "gas-fired plant" : words(table.kind)) + " " + table.labels[index];
const valueOf = (series, index) => series.values[scenario.value || 0][step.value][index];
const sizes = (series, when) => series.values[scenario.value || 0][when].map(value => typeof value !== "number" ? NaN : series.isFlow ? Math.abs(value) : value);
const points = data.tables.filter(isPlace).flatMap(table => table.shapes);
const isCrowded = points.length > 100;
const [left, right] = range(points.map(p => p[0])), [bottom, top_] = range(points.map(p => p[1]));

function set(element, attributes) {
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  return element;
}
const add = (parent, tag, attributes = {}) => set(parent.appendChild(document.createElementNS(map.namespaceURI, tag)), attributes);

// What is on the map

const [ringLayer, lineLayer, arrowLayer, placeLayer, stationLayer, labelLayer] = [0, 1, 2, 3, 4, 5].map(() => add(map, "g"));
const items = data.tables.flatMap(table => table.shapes.map((shape, index) => {
  const item = {table, index, violations: [], ends: isPlace(table) ? [shape, shape] : shape};
  if (isPlace(table)) item.marker = add(placeLayer, "path");
  else item.line = add(lineLayer, "line");
  if (table.kind === "compressor") item.marker = add(stationLayer, "path", {d: "M8 0L-5 6.5V-6.5Z"});
  else if (table.kind === "generator") set(item.line, {"stroke-dasharray": "2 3"});
  else if (item.line) item.arrow = add(arrowLayer, "path", {class: "arrow"});
  const element = item.marker ?? item.line;
  element.dataset.kind = table.kind;
  element.onpointermove = event => { if (!event.buttons) pick(item, within(event)); };
  return item;
}));
const itemAt = (kind, label) => items.find(({table, index}) => table.kind === kind && table.labels[index] === label);
for (const violation of data.violations) {
  const item = violation.item = violation.place && itemAt(...violation.place);
  if (!item) continue;
  item.violations.push(violation);
  item.ring ??= add(ringLayer, "circle", {class: "broken"});
}
const brokenAt = item => item.violations.filter(each => each.scenario === Number(scenario.value));
const named = [...items.filter(item => item.table.kind === "compressor"), ...items.filter(item => isPlace(item.table))];

const choices = [...data.tables.filter(isPlace), ...data.tables.filter(table => !isPlace(table))]
  .flatMap(table => table.series.map(series => ({table, series})));
choices.forEach((choice, index) => colour.add(new Option(words(choice.series.name), index)));
data.scenarios.forEach((name, index) => scenario.add(new Option(name, index)));
scenario.parentElement.hidden = !data.scenarios.length;

// Drawing

const view = {zoom: 1, x: 0, y: 0, width: 0, height: 0, scale: 1, radius: 1};  // x and y are at its middle
const toPixels = ([x, y]) => [view.width / 2 + (x - view.x) * view.scale, view.height / 2 - (y - view.y) * view.scale];
const between = ([a, b]) => ({x1: a[0], y1: a[1], x2: b[0], y2: b[1]});

function place() {
  ({width: view.width, height: view.height} = map.getBoundingClientRect());
  const fit = Math.min((view.width - 2 * MARGIN) / (right - left || 1e-9), (view.height - 2 * MARGIN) / (top_ - bottom || 1e-9), 1e4);
  view.scale = fit * view.zoom;
  const keepWithin = (value, low, high) => clamp(value, low + (high - low) / 2 / view.zoom ** 2, high - (high - low) / 2 / view.zoom ** 2);
  [view.x, view.y] = [keepWithin(view.x, left, right), keepWithin(view.y, bottom, top_)];
  const r = view.radius = clamp(0.15 * view.scale / Math.sqrt(points.length), isCrowded ? 2 : 3, 7);
  const outlines = {node: `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`, bus: `M${-r} ${-r}H${r}V${r}H${-r}Z`};
  for (const item of items) {
    const [a, b] = item.pixels = item.ends.map(toPixels);
    item.middle = [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
    item.length = Math.hypot(b[0] - a[0], b[1] - a[1]);
    const transform = `translate(${item.middle}) rotate(${Math.atan2(b[1] - a[1], b[0] - a[0]) * 180 / Math.PI})`;
    if (item.line) set(item.line, between(item.pixels));
    else set(item.marker, {d: outlines[item.table.kind]});
    for (const mark of [item.marker, item.arrow, item.ring]) mark?.setAttribute("transform", transform);
  }
  map.classList.toggle("zoomed", view.zoom > 1);
  label();
  paint();
}

// Each label takes the first corner of its marker where it covers no other label, or is left out.
function label() {
  labelLayer.replaceChildren();
  const boxes = [];
  for (const {table, index, middle: [x, y]} of byId("names").checked ? named : []) {
    if (x < 0 || x > view.width || y < 0 || y > view.height) continue;
    const text = table.labels[index], width = 6.5 * text.length, gap = table.kind === "compressor" ? 8 : view.radius + 1;
    // On a crowded map, labels keep further apart, or they would hide it.
    const room = table.kind === "compressor" ? 0 : (7 - view.radius) * Math.min(7, points.length / 25);
    const isFree = ([start, base]) => start >= 0 && start + width <= view.width && !boxes.some(box =>
      start < box.end + room && start + width > box.start - room && Math.abs(base - box.base) < 12 + room);
    const corners = [y - gap, y + gap + 8].flatMap(base => [[x + gap, base], [x - gap - width, base]]);
    const [start, base] = corners.slice(0, isCrowded ? 2 : 4).find(isFree) ?? [];
    if (start === undefined) continue;
    boxes.push({start, end: start + width, base});
    add(labelLayer, "text", {x: start, y: base, class: table.kind}).textContent = text;
  }
}

function paint() {
  const {table: chosen, series} = choices[colour.value], r = view.radius;
  // The scale is that of the usual steps, and widens for a step with extreme prices.
  const [low, high] = range([...series.range, ...sizes(series, step.value).filter(Number.isFinite)]);
  for (const item of items) {
    const {table, index, marker, line, arrow, ring, length} = item;
    if (ring) set(ring, {r: brokenAt(item).length ? r + 7 : 0});
    const value = table === chosen ? valueOf(series, index) : null;
    const share = ((series.isFlow ? Math.abs(value) : value) - low) / (high - low || 1);
    const own = typeof value === "number" ? shade(clamp(share, 0, 1)) : null;
    // The outline of a small marker would hide its colour.
    if (!line) set(marker, {fill: own ?? (r < 4 ? GREY : "white"), stroke: r < 4 ? "none" : "#5d646d"});
    else set(line, {stroke: own ?? (table.kind === "generator" ? GAS : GREY), "stroke-width": own ? Math.max(2.5, r / 1.8) : Math.max(1, r / 4)});
    if (line && marker) set(marker, {fill: own ?? STATION, stroke: own ? STATION : "white"});
    if (arrow) {
      const flows = table.series.find(each => each.isFlow), flow = flows ? valueOf(flows, index) : 0;
      const shows = flows && length > 2 * r + 12 && Math.abs(flow) > 1e-4 * flows.range[1];
      const size = Math.sign(flow) * Math.max(4.5, r);
      set(arrow, {d: shows ? `M${size} 0L${-size} ${0.8 * size}L${-size / 2} 0L${-size} ${-0.8 * size}Z` : "", fill: own ?? GREY});
    }
  }
  byId("low").textContent = low;
  byId("high").textContent = high + " " + series.unit;
  if (picked) tip.textContent = describeAll(picked);
}

// Values under the pointer

let picked = null;

function describe(item) {
  const {table, index} = item;
  const lines = table.series.map(series => {
    const value = valueOf(series, index);
    return words(series.name) + ": " + value + (typeof value === "number" ? " " + series.unit : "");
  });
  const broken = brokenAt(item).map(({cells}) => `in the replay: ${words(cells.limit)} at ${cells.where}${cells["by up to"] && " is broken by " + cells["by up to"]}, ${cells.worst}`);
  return [nameOf(table, index), ...lines, ...broken].join("\n");
}

// Plants or pipes that join the same two places hide each other, so the tip has them all.
function describeAll(item) {
  const key = ({ends}) => ends.map(String).sort().join(), own = key(item);
  const others = items.filter(other => other !== item && String(other.middle) === String(item.middle) && key(other) === own);
  return [item, ...others].map(describe).join("\n\n");
}

function pick(item, at = item?.middle) {
  map.querySelector(".picked")?.classList.remove("picked");
  picked = item;
  tip.hidden = !item;
  if (!item) return;
  (item.marker ?? item.line).classList.add("picked");
  tip.textContent = describeAll(item);
  const box = map.getBoundingClientRect(), [x, y] = [box.left + at[0], box.top + at[1]], above = y - tip.offsetHeight - 14;
  tip.style.left = scrollX + clamp(x + 14, 0, document.documentElement.clientWidth - tip.offsetWidth - 4) + "px";
  tip.style.top = scrollY + (above < 0 ? y + 20 : above) + "px";  // above, where no finger hides it
}

// A finger is wider than a marker, so a tap picks what is nearest, and a marker before a line.
function nearest([x, y], least = FINGER) {
  let best = null;
  for (const item of items) {
    const [a, b] = item.marker ? [item.middle, item.middle] : item.pixels, [across, up] = [b[0] - a[0], b[1] - a[1]];
    const share = clamp(((x - a[0]) * across + (y - a[1]) * up) / (across ** 2 + up ** 2 || 1), 0, 1);
    const distance = Math.hypot(a[0] + share * across - x, a[1] + share * up - y) + (item.marker ? 0 : 10);
    if (distance < least) [best, least] = [item, distance];
  }
  return best;
}

// Zooming and moving

function within(event) {
  const box = map.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

// Zoom by a factor, so that what was at the pixel `from` comes to lie at `to`.
function move(factor, from = [view.width / 2, view.height / 2], to = from) {
  const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM), scale = view.scale * zoom / view.zoom;
  view.x += (from[0] - view.width / 2) / view.scale - (to[0] - view.width / 2) / scale;
  view.y -= (from[1] - view.height / 2) / view.scale - (to[1] - view.height / 2) / scale;
  view.zoom = zoom;
  pick(null);
  place();
}

const fingers = new Map();
let travelled = 0;
function grip() {
  const [a, b = a] = fingers.values();
  return {middle: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], spread: Math.hypot(a[0] - b[0], a[1] - b[1])};
}
map.onpointerdown = event => {
  if (event.button) return;
  if (!fingers.size) travelled = 0;
  fingers.set(event.pointerId, within(event));
};
addEventListener("pointermove", event => {
  if (!fingers.has(event.pointerId)) return;
  const before = grip();
  fingers.set(event.pointerId, within(event));
  const after = grip();
  travelled += Math.hypot(after.middle[0] - before.middle[0], after.middle[1] - before.middle[1]);
  move(before.spread ? after.spread / before.spread : 1, before.middle, after.middle);
});
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, event => fingers.delete(event.pointerId));
map.onclick = event => { if (travelled < 10) pick(nearest(within(event)), within(event)); };
map.onpointermove = event => { if (event.target === map && !event.buttons) pick(nearest(within(event), 15), within(event)); };
map.onpointerleave = event => { if (event.pointerType === "mouse") pick(null); };
map.ondblclick = event => move(2, within(event));
map.addEventListener("wheel", event => {
  if (!event.ctrlKey && !event.metaKey) return;  // the wheel alone scrolls the page
  event.preventDefault();
  move(Math.exp(-clamp(event.deltaY, -40, 40) / 100), within(event));
}, {passive: false});
byId("closer").onclick = () => move(2);
byId("further").onclick = () => move(0.5);
byId("whole").onclick = () => move(0);
byId("names").onchange = label;
addEventListener("resize", () => { place(); pick(picked); });

byId("ramp").style.background = "linear-gradient(to right," + [0, .2, .4, .6, .8, 1].map(shade) + ")";
map.style.aspectRatio = clamp((right - left) / (top_ - bottom) || 1, 1, 3);
