const broken = new Set(data.broken), byId = (id) => document.getElementById(id);
const plan = makePlan(byId("plan"), pick);

function pick(first) {
  const path = [];
  for (let p = first; p >= 0; p = data.next[p]) path.push(p);
  byId("section-title").textContent = `Long section from pipe ${pipe.pipe[first]} to outfall ${pipe.to[path[path.length - 1]]}`;
  drawSection(byId("section"), path);
  plan.highlight({ path, marked: -1 });
}

function pickAndShow(first) {
  pick(first);
  byId("section-title").scrollIntoView();
}

function drawConvergence(home, history) {
  const svg = add(home, "svg", "", { viewBox: "0 0 640 230" }), steps = history.map(([count]) => Math.log10(Math.max(count, 1)));
  const [first, last] = extent(steps), [low, high] = extent(history.map(([, cost]) => cost));
  const x = (step) => 100 + (step - first) / (last - first || 1) * 510, y = (cost) => 190 - (cost - low) / (high - low) * 170;
  for (const cost of ticks(low, high, 5)) {
    add(svg, "line", "", { x1: 100, x2: 610, y1: y(cost), y2: y(cost), stroke: "#e0e0e0" });
    add(svg, "text", figure(cost, 0), { x: 94, y: y(cost) + 4, "text-anchor": "end" });
  }
  for (const step of [first, (first + last) / 2, last]) add(svg, "text", figure(10 ** step, 0), { x: x(step), y: 208, "text-anchor": "middle" });
  add(svg, "text", "The search's best cost against evaluations (log scale)", { x: 355, y: 225, "text-anchor": "middle" });
  const d = history.map(([, cost], i) => i ? `H${x(steps[i])}V${y(cost)}` : `M${x(steps[0])} ${y(cost)}`).join("");
  add(svg, "path", "", { d, fill: "none", stroke: "#31688e", "stroke-width": 2 });
}

byId("colour").onchange = (event) => plan.colour(event.target.value);
byId("zoom-in").onclick = () => plan.zoom(1.6);
byId("zoom-out").onclick = () => plan.zoom(1 / 1.6);
byId("fit").onclick = plan.fit;
for (const button of document.querySelectorAll(".place"))
  button.onclick = () => {
    pick(+button.dataset.pipe);
    plan.show(+button.dataset.pipe, +button.dataset.node);
    byId("plan-section").scrollIntoView();
  };
plan.colour("depth");
pick(data.first);
schedule("violations", data.violations, (row) => pickAndShow(pipe.pipe.indexOf(data.violations[0].cells[row])));
schedule("stations", data.stations, (row) => pickAndShow(pipe.pipe.indexOf(data.stations[1].cells[row])));
schedule("floods", data.floods);
schedule("quantities", data.quantities);
schedule("pipes", data.pipes, pickAndShow, broken);
schedule("manholes", data.manholes);
if (data.history.length > 1 && data.history[0][1] > data.history[data.history.length - 1][1]) drawConvergence(byId("convergence"), data.history);
document.querySelectorAll("#alternatives .pick").forEach((row, place) => {
  row.onclick = () => { plan.highlight({ other: data.alternatives[place] }); byId("plan").scrollIntoView(); };
});
