const byId = (id) => document.getElementById(id);
const plans = makePlans((node) => pick(nodes.exit[node]));

function pathFrom(first) {
  const path = new Set();
  for (let link = first; link >= 0 && !path.has(link); link = nodes.exit[links.end[link]]) path.add(link);
  return [...path];
}

function pick(first) {
  const path = pathFrom(first);
  if (!path.length) return;
  const ends = [links.start[first], links.end[path[path.length - 1]]].map((node) => nodes.name[node]);
  byId("section-title").textContent = `Long section from ${ends[0]} to ${ends[1]}`;
  drawSection(byId("section"), path);
  plans.highlight(path);
}

function pickAndShow(first) {
  pick(first);
  byId("section-title").scrollIntoView();
}

// The way that passes the most flooding, and of those the longest.
function worstWay() {
  const worth = new Map([[-1, 0]]), SLIGHT = 1e-6;
  for (const first of nodes.exit) {
    const waiting = [];
    for (let link = first; !worth.has(link); link = nodes.exit[links.end[link]]) {
      worth.set(link, 0);
      waiting.push(link);
    }
    for (const link of waiting.reverse()) worth.set(link, SLIGHT + nodes.flood_before[links.start[link]] + worth.get(nodes.exit[links.end[link]]));
  }
  return nodes.exit.reduce((best, link) => worth.get(link) > worth.get(best) ? link : best, -1);
}

function drawFront(home) {
  const [left, right, top, foot] = [80, 740, 16, 270], points = [...data.front, ...data.in_the_engine];
  const dearest = Math.max(extent(points.map(([cost]) => cost))[1], 1), wettest = extent(points.map(([, flood]) => flood))[1] || 1;
  const x = (cost) => left + cost / dearest * (right - left), y = (flood) => foot - flood / wettest * (foot - top);
  const svg = add(home, "svg", "", { viewBox: "0 0 780 312" });
  for (const flood of ticks(0, wettest, 5)) {
    add(svg, "line", "", { x1: left, x2: right, y1: y(flood), y2: y(flood), stroke: "#e0e0e0" });
    add(svg, "text", flood.toLocaleString("en"), { x: left - 6, y: y(flood) + 4, "text-anchor": "end" });
  }
  for (const cost of ticks(0, dearest, 7)) add(svg, "text", figure(cost, 0), { x: x(cost), y: foot + 18, "text-anchor": "middle" });
  add(svg, "text", "Cost", { x: (left + right) / 2, y: foot + 36, "text-anchor": "middle" });
  add(svg, "text", `Flood volume (${data.units.volume})`, { transform: `translate(12 ${(top + foot) / 2}) rotate(-90)`, "text-anchor": "middle" });
  const d = data.front.map(([cost, flood], i) => i ? `H${x(cost)}V${y(flood)}` : `M${x(cost)} ${y(flood)}`).join("");
  add(svg, "path", "", { d, fill: "none", stroke: "#31688e", "stroke-width": 2 });
  if (data.budget <= dearest) {
    add(svg, "line", "", { x1: x(data.budget), x2: x(data.budget), y1: top, y2: foot, stroke: NEW, "stroke-dasharray": "4 3" });
    add(svg, "text", "budget", { x: x(data.budget), y: top - 4, fill: NEW, "text-anchor": "middle" });
  }
  for (const [cost, flood] of data.in_the_engine) add(svg, "circle", "", { cx: x(cost), cy: y(flood), r: 5, fill: FLOOD });
}

const fromNode = (columns) => (row) => pickAndShow(nodes.exit[nodes.name.indexOf(columns[0].cells[row])]);
byId("fit").onclick = plans.fit;
plans.fit();
pick(worstWay());
if (data.front.length) drawFront(byId("front"));
schedule("pipes", data.pipes, (row) => pickAndShow(links.name.indexOf(pipe.pipe[row])));
schedule("tanks", data.tanks, fromNode(data.tanks));
schedule("floods", data.floods, fromNode(data.floods));
