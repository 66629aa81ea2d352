// The plan of a problem: lines coloured by the ground, loads as discs, and numbered remarks at their places.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), { nodes, links, place } = data;
const canvas = byId("plan"), pen = canvas.getContext("2d");
const RAMP = ["#2c7a4b", "#5c9a48", "#94b23f", "#c9b93c", "#d19a3a", "#b9742f", "#8f4f26", "#5f3119"];
const COLOURS = { assumed: "#d97700", left_out: "#c1121f" };
const MARGIN = 40, LARGEST_DISC = 13, MOST_LABELS = 150, MOST_PINS = 60, PICK_RADIUS = 14;  // px, or counts
const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const [lowest, highest] = extent(nodes.ground);
const ends = (link) => [place[links.start[link]], place[links.end[link]]];
const middleOf = (points) => [0, 1].map((axis) => (points[(points.length - 1) >> 1][axis] + points[points.length >> 1][axis]) / 2);
const allLinks = [...links.name.keys()], pinned = [];
const view = { x: 0, y: 0, scale: 1, chosen: null };
const at = ([x, y]) => [canvas.clientWidth / 2 + (x - view.x) * view.scale, canvas.clientHeight / 2 - (y - view.y) * view.scale];
const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= canvas.clientWidth && y <= canvas.clientHeight;

function fit(points, leastSpan) {
  const [[west, east], [south, north]] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const scales = [[canvas.clientWidth, east - west], [canvas.clientHeight, north - south]];
  view.scale = Math.min(...scales.map(([room, span]) => (room - 2 * MARGIN) / Math.max(span, leastSpan)));
  view.x = (west + east) / 2;
  view.y = (south + north) / 2;
  draw();
}

function stroke(lines, colour, width, dashes = []) {
  pen.beginPath();
  for (const line of lines) line.forEach((point, i) => i ? pen.lineTo(...at(point)) : pen.moveTo(...at(point)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}

function disc([x, y], radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function write(text, x, y, colour = "#1c2530", align = "left") {
  Object.assign(pen, { fillStyle: colour, textAlign: align, font: "11px system-ui, sans-serif" });
  pen.fillText(text, x, y);
}

function drawLoads() {
  const load = data.loads[byId("load").selectedIndex];
  const spots = [...load.nodes.map((value, node) => [value, place[node]]), ...load.links.map((value, link) => [value, middleOf(ends(link))])];
  const greatest = extent(spots.map(([value]) => value))[1];
  const largest = Math.min(LARGEST_DISC, Math.max(3, 0.3 * view.scale * links.length[0] * (data.metres ?? 1)));
  for (const [value, point] of spots) if (value) disc(at(point), 1 + largest * Math.sqrt(value / greatest), "#1f78b455");
}

function drawLines() {
  const step = (link) => ((nodes.ground[links.start[link]] + nodes.ground[links.end[link]]) / 2 - lowest) / (highest - lowest || 1);
  const shade = (link) => Math.min(RAMP.length - 1, Math.floor(RAMP.length * step(link)));
  RAMP.forEach((colour, i) => stroke(allLinks.filter((link) => !links.main[link] && shade(link) === i).map(ends), colour, 2.5));
  stroke(allLinks.filter((link) => links.main[link]).map(ends), "#8894a1", 1, [2, 3]);
}

function drawArrow(link) {
  const [[x1, y1], [x2, y2]] = ends(link).map(at);
  pen.save();
  pen.translate(x1 + 0.75 * (x2 - x1), y1 + 0.75 * (y2 - y1));
  pen.rotate(Math.atan2(y2 - y1, x2 - x1));
  pen.fillStyle = "#1c2530";
  pen.fill(new Path2D("M4 0L-4 3.5L-4 -3.5Z"));
  pen.restore();
}

function drawManholes() {
  const seen = [...place.keys()].filter((node) => isInView(at(place[node])));
  for (const node of seen.length <= MOST_LABELS ? seen : []) {
    const [x, y] = at(place[node]);
    disc([x, y], 2.5, "#1c2530");
    write(nodes.name[node].slice(0, 20), x + 6, y - 6);
    write(String(nodes.ground[node]), x + 6, y + 14, "#8a5a2b");
  }
  if (links.directed && seen.length <= MOST_LABELS) allLinks.forEach(drawArrow);
  pen.fillStyle = "#000";
  for (const node of data.outfalls) pen.fillRect(...at(place[node]).map((v) => v - 6), 12, 12);
}

const placesOf = (remark) => [...remark.nodes.map((node) => [place[node]]), ...remark.links.map(ends), ...remark.shapes];

function drawRemark(remark) {
  const colour = COLOURS[remark.kind], places = placesOf(remark), isChosen = remark === view.chosen;
  stroke(remark.shapes, colour, isChosen ? 3 : 1.3, [5, 3]);
  if (isChosen) stroke(remark.links.map(ends), colour + "88", 8);
  for (const points of places) if (points.length === 1) disc(at(points[0]), isChosen ? 6 : 2.5, colour + "aa");
  for (const [x, y] of places.map((points) => at(middleOf(points))).filter(isInView).slice(0, isChosen ? MOST_PINS : 3)) {
    disc([x - 11, y - 11], 8, colour);
    write(String(remark.number), x - 11, y - 7, "#fff", "center");
  }
}

function drawScaleBar() {
  const length = 10 ** Math.floor(Math.log10(200 / view.scale / data.metres)), foot = canvas.clientHeight - 10;
  pen.fillStyle = "#1c2530";
  pen.fillRect(10, foot, length * data.metres * view.scale, 2);
  write(`${length.toLocaleString("en")} ${data.units.length}   ↑ N`, 10, foot - 5);
}

function draw() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  drawLoads();
  drawLines();
  drawManholes();
  pinned.forEach(drawRemark);
  if (data.metres) drawScaleBar();
}

function describe(x, y) {
  const loadsAt = (kind, row) => data.loads.filter((load) => load[kind][row]).map((load) => `; ${load.title} ${load[kind][row]}`).join("");
  const distance = (point) => Math.hypot(at(point)[0] - x, at(point)[1] - y);
  const nearest = (points) => points.reduce((best, point, i) => distance(point) < distance(points[best]) ? i : best, 0);
  const node = nearest(place), link = nearest(allLinks.map((each) => middleOf(ends(each))));
  if (distance(place[node]) <= PICK_RADIUS)
    return `Manhole ${nodes.name[node]}: ground ${nodes.ground[node]} ${data.units.level}${loadsAt("nodes", node)}`;
  const [start, end] = [links.start, links.end].map((column) => nodes.name[column[link]]);
  return `${links.name[link]}, ${start} to ${end}: ${links.length[link]} ${data.units.length}${loadsAt("links", link)}`;
}

function listRemark(remark, kind) {
  const item = byId(kind).appendChild(document.createElement("li")), points = placesOf(remark).flat();
  if (!points.length) return item.append(remark.text);
  const button = item.appendChild(document.createElement("button")), number = document.createElement("b");
  number.textContent = pinned.push(Object.assign(remark, { kind, number: pinned.length + 1 }));
  button.append(number, ` ${remark.text}`);
  button.onclick = () => {
    view.chosen = remark;
    fit(points, 4 * links.length[0] * (data.metres ?? 1));
  };
}

for (const [kind, remarks] of Object.entries(data.remarks))
  for (const remark of remarks.length ? remarks : [{ text: "Nothing.", nodes: [], links: [], shapes: [] }]) listRemark(remark, kind);
for (const load of data.loads) byId("load").add(new Option(load.title));
byId("low").textContent = lowest;
byId("high").textContent = `${highest} ${data.units.level}`;
byId("scale").style.background = `linear-gradient(to right, ${RAMP})`;
byId("load").onchange = window.onresize = draw;
byId("fit").onclick = () => fit(place, 1);
canvas.onclick = (event) => { byId("picked").textContent = describe(event.offsetX, event.offsetY); };
panAndZoom(canvas, view, draw);
fit(place, 1);
