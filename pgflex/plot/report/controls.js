
// Time, and the ways to find a place on the map without pointing at it.

// A pressure is that at the end of its step, so the clock shows the end, as the plots do.
function update() {
  const now = Number(step.value), [start, end] = [data.times[now], data.times[now + 1]];
  byId("clock").textContent = step.ariaValueText = end;
  byId("since").textContent = "flows and prices since " + (start.slice(0, 10) === end.slice(0, 10) ? start.slice(11) : start);
  [byId("earlier").disabled, byId("later").disabled] = [now === 0, now === Number(step.max)];
  paint();
  extremes.forEach(each => each.update());
}

function goTo(when) {
  step.value = when;
  update();
}

// A crowded map first zooms in, or the place would be lost among its neighbours.
function show(item, zoom = isCrowded ? 4 : 1) {
  view.zoom = Math.max(view.zoom, zoom);
  if (item) [view.x, view.y] = [0, 1].map(axis => (item.ends[0][axis] + item.ends[1][axis]) / 2);
  place();
  map.scrollIntoView({block: "nearest"});
  map.focus({preventScroll: true});
  pick(item);
}

// The lowest and the highest of what is in colour, in this step and in any.
const extremes = [["Lowest", 1], ["Highest", -1]].flatMap(([word, sign]) => [true, false].map(isNow => {
  const button = byId("extremes").appendChild(document.createElement("button"));
  let known;
  return {update() {
    const wanted = [colour.value, scenario.value, isNow && step.value].join();
    if (known === wanted) return;
    known = wanted;
    const {table, series} = choices[colour.value];
    let best = {size: sign * Infinity};
    for (const when of isNow ? [step.value] : series.values[0].keys())
      sizes(series, when).forEach((size, index) => { if (sign * size < sign * best.size) best = {size, index, when}; });
    button.hidden = best.when === undefined;
    button.textContent = `${word} ${isNow ? "now" : "of all"}: ${best.size} ${series.unit} at ${nameOf(table, best.index)}`;
    button.onclick = () => { goTo(best.when); show(itemAt(table.kind, table.labels[best.index])); };
  }};
}));

const titles = items.map(({table, index}) => nameOf(table, index));
byId("parts").append(...titles.map(title => new Option(title)));
byId("find").onchange = ({target}) => {
  const plain = text => words(text).trim().toLowerCase(), wanted = plain(target.value);
  const item = items[titles.indexOf(target.value)] ?? items.find((_, n) => (" " + plain(titles[n])).endsWith(" " + wanted));
  target.setCustomValidity(item || !wanted ? "" : "Nothing on the map has this name.");
  if (item) show(item);
  else target.reportValidity();
};

document.querySelectorAll("#violations tbody tr").forEach((row, number) => {
  const violation = data.violations[number], link = Object.assign(document.createElement("a"), {href: "#network"});
  link.append(...row.cells[1].childNodes);
  row.cells[1].append(link);
  row.onclick = event => {
    event.preventDefault();
    location.hash = "network";
    byId("network").scrollIntoView();
    if (data.scenarios.length) scenario.value = violation.scenario;
    goTo(violation.step);
    show(violation.item);
  };
});

const tour = [...items.filter(item => isPlace(item.table)), ...items.filter(item => !isPlace(item.table))];
const firsts = tour.filter(item => item.index === 0);
const turn = (list, from, by) => show(list.at(from < 0 ? Math.min(by, 0) : (from + by) % list.length), 1);
const kindNow = () => firsts.findIndex(item => item.table === picked?.table);
const zoom = factor => { const item = picked; move(factor); show(item, 1); };
const KEYS = {
  ArrowRight: () => turn(tour, tour.indexOf(picked), 1), ArrowLeft: () => turn(tour, tour.indexOf(picked), -1),
  ArrowDown: () => turn(firsts, kindNow(), 1), ArrowUp: () => turn(firsts, kindNow(), -1),
  PageDown: () => byId("later").click(), PageUp: () => byId("earlier").click(),
  "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5), Escape: () => pick(null),
};
map.onkeydown = event => {
  if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
};

byId("earlier").onclick = () => goTo(Number(step.value) - 1);
byId("later").onclick = () => goTo(Number(step.value) + 1);
step.max = data.times.length - 2;
step.oninput = colour.onchange = scenario.onchange = update;
place();
update();
