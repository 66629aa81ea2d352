// Schedules, a page at a time. The user's text only ever goes into textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const pipe = Object.fromEntries(data.pipes.map((column) => [column.key, column.cells]));
const PAGE = 100, PRINTED = 2000;

function add(parent, tag, text, attributes = {}) {
  const inDrawing = tag === "svg" || parent instanceof SVGElement;
  const child = inDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (text) child.textContent = text;
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return parent.appendChild(child);
}

const formats = [0, 1, 2, 3, 4].map((d) => new Intl.NumberFormat("en", { minimumFractionDigits: d, maximumFractionDigits: d }));
const figure = (value, decimals) => formats[decimals].format(value);
const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((m) => m * power >= rough), found = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) found.push(+(i * step).toPrecision(12));
  return found;
}

function schedule(id, columns, onPick, marked = new Set()) {
  const home = document.getElementById(id);
  if (!home) return;
  const everything = columns[0].cells.map((_, row) => row);
  const sparse = (column) => /^(cut|rising_main|pump_height|drop_height|outfall_lift)$/.test(column.key);
  const profiled = Object.keys(data.between).length > 0;
  columns = columns.filter((column) => profiled || !/^(least|greatest)_cover$/.test(column.key));
  columns = columns.filter((column) => !sparse(column) || column.cells.some(Boolean));
  let rows = everything, first = 0;
  const controls = add(home, "div", "", { class: "controls" }), table = add(add(home, "div", "", { class: "scroll" }), "table");
  const kind = (column) => ({ class: column.decimals === null ? "" : "number" });
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const column of columns) add(head, "th", column.title, kind(column));
  const search = add(controls, "input", "", { type: "search", placeholder: "Find", "aria-label": "Find" });
  const back = add(controls, "button", "Previous"), on = add(controls, "button", "Next"), where = add(controls, "span", "", { class: "note" });
  if (everything.length <= 30) controls.remove();

  function show(count = PAGE) {
    body.replaceChildren();
    const page = rows.slice(first, first + count);
    for (const row of page) {
      const line = add(body, "tr", "", { class: (onPick ? "pick " : "") + (marked.has(row) ? "broken" : "") });
      if (onPick) line.onclick = () => onPick(row);
      for (const column of columns) {
        const value = column.cells[row], blank = !value && (sparse(column) || !column.key);
        add(line, "td", blank ? "" : column.decimals === null ? value : figure(value, column.decimals), kind(column));
      }
    }
    where.textContent = `Rows ${page.length ? first + 1 : 0} to ${first + page.length} of ${figure(rows.length, 0)}`;
    back.disabled = !first;
    on.disabled = first + count >= rows.length;
  }
  search.oninput = () => {
    const word = search.value.toLowerCase(), texts = columns.filter((column) => column.decimals === null);
    rows = everything.filter((row) => texts.some((column) => column.cells[row].toLowerCase().includes(word)));
    first = 0;
    show();
  };
  back.onclick = () => { first -= PAGE; show(); };
  on.onclick = () => { first += PAGE; show(); };
  addEventListener("beforeprint", () => { if (rows.length <= PRINTED) first = 0; show(PRINTED); });
  addEventListener("afterprint", () => show());
  show();
}
