
// The filter also finds a table's rows by the words that people use for them.
const ALSO = {generator: "power plants", "wind farm": "power plants", compressor: "stations", "control valve": "stations", storage: "stores", battery: "stores"};

// Each table shows a few rows at a time, of those that match its filter.
for (const box of document.querySelectorAll(".table")) {
  const [filter, body, count, more] = ["input", "tbody", "output", ".more"].map(part => box.querySelector(part));
  const plain = text => text.toLowerCase().replaceAll("_", " ");
  const rows = [...body.rows].map(element => {
    const cells = [...element.cells].map(cell => cell.textContent);
    const texts = [...element.querySelectorAll("td:not(.number)")].map(cell => plain(cell.textContent));
    for (const cell of element.querySelectorAll("td:not(.number)")) {  // a narrow column breaks after _ and /
      const holder = cell.firstElementChild ?? cell;
      holder.replaceChildren(...holder.textContent.match(/[^_/]*[_/]?/g).flatMap(part => [part, document.createElement("wbr")]));
    }
    const others = Object.keys(ALSO).filter(kind => texts.some(text => (text + " ").startsWith(kind + " "))).map(kind => ALSO[kind]);
    return {element, cells, text: [...texts, ...others].join(" ")};
  });
  let most = Number(box.dataset.rows);

  const show = () => {
    const wanted = plain(filter.value).split(" ");
    let found = 0;
    for (const row of rows) row.element.hidden = !(wanted.every(word => row.text.includes(word)) && ++found <= most);
    count.textContent = Math.min(found, most) + " of " + found + " rows";
    more.hidden = found <= most;
  };
  filter.oninput = show;
  more.onclick = () => { most *= 4; show(); };

  const heads = [...box.querySelectorAll("th")], alphabet = new Intl.Collator("en", {numeric: true});
  const number = text => Number(text.replaceAll(",", "").replace("∞", "1e300"));
  heads.forEach((head, column) => head.onclick = () => {
    const isNumber = head.className === "number", before = head.getAttribute("aria-sort");
    const sign = (before ? before === "ascending" : isNumber) ? -1 : 1;
    const order = isNumber ? (a, b) => number(a) - number(b) : alphabet.compare;
    // Empty cells go last either way.
    rows.sort(({cells: {[column]: a}}, {cells: {[column]: b}}) => (a === "") - (b === "") || sign * order(a, b));
    body.replaceChildren();
    for (const row of rows) body.append(row.element);
    heads.forEach(each => each.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    show();
  });
  show();
}
