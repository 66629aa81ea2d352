// A long section with the highest water before and after, cut into strips that fit a page.
const STRIP = 16, MOST_STRIPS = 40;
const LEFT = 110, RIGHT = 1170, TOP = 12, FOOT = 250, NAMES = 86, ROW = 16;  // px
const STRUCTURE_SHARE = 0.5;  // of a mean conduit's length, for drawing a link that has none

function drawStrip(home, path) {
  const stops = [...path.map((link) => links.start[link]), links.end[path[path.length - 1]]];
  const usual = path.reduce((sum, link) => sum + links.length[link], 0) / path.length || 1, chainage = [0];
  for (const link of path) chainage.push(chainage[chainage.length - 1] + (links.length[link] || STRUCTURE_SHARE * usual));
  const crowns = path.flatMap((link) => [links.up[link], links.down[link]].map((level) => level + links.height[link]));
  const levels = stops.flatMap((node) => [nodes.invert[node], nodes.ground[node] ?? nodes.invert[node], nodes.before[node], nodes.after[node]]);
  const [lowest, highest] = extent([...levels, ...crowns].filter((level) => level !== null)), low = lowest - 0.05 * (highest - lowest || 1);
  const xs = chainage.map((along) => LEFT + 24 + along / chainage[path.length] * (RIGHT - LEFT - 48));
  const y = (level) => FOOT - (level - low) / (highest - low) * (FOOT - TOP);
  const svg = add(home, "svg", "", { viewBox: `0 0 1200 ${FOOT + NAMES + 5 * ROW + 10}` });
  const line = (points, more) => add(svg, "polyline", "", { points: points.join(" "), fill: "none", ...more });
  const write = (text, x, height, more = {}) => add(svg, "text", text, { x, y: height, "text-anchor": "middle", ...more });

  const known = [...stops.keys()].filter((i) => nodes.ground[stops[i]] !== null);
  const ground = known.map((i) => [xs[i], y(nodes.ground[stops[i]])]);
  if (ground.length) line([[ground[0][0], FOOT], ...ground, [ground[ground.length - 1][0], FOOT]], { fill: "#f6efe4" });
  for (const level of ticks(low, highest, 6)) {
    line([[LEFT, y(level)], [RIGHT, y(level)]], { stroke: "#e0e0e0" });
    write(String(level), LEFT - 6, y(level) + 4, { "text-anchor": "end" });
  }
  line(ground, { stroke: "#8a5a2b", "stroke-width": 1.5 });
  path.forEach((link, i) => {
    const above = (height) => [[xs[i], y(links.up[link] + height)], [xs[i + 1], y(links.down[link] + height)]];
    if (links.kind[link] !== "conduit") return line(above(0), { stroke: INK, "stroke-dasharray": "2 3" });
    const outline = [...above(0), ...above(links.height[link]).reverse(), above(0)[0]];
    line(outline, links.is_new[link] ? { fill: "#fbd9ab", stroke: NEW, class: "new-pipe" } : { fill: "#dfe4e9", stroke: "#55616e" });
    if (links.is_new[link]) line(above(links.old_height[link]), { stroke: "#55616e", "stroke-dasharray": "1 3" });
  });
  for (const i of known) {
    const tank = nodes.tank[stops[i]];
    line([[xs[i], y(nodes.invert[stops[i]])], [xs[i], y(nodes.ground[stops[i]])]], { stroke: tank ? TANK : INK, "stroke-width": tank ? 7 : 1.5 });
  }
  // Water that falls from a raised end stands no lower than that end.
  const water = (when) => path.flatMap((link, i) => [
    [xs[i], y(Math.max(nodes[when][stops[i]], links.up[link]))],
    [xs[i + 1], y(Math.max(nodes[when][stops[i + 1]], links.down[link]))],
  ]);
  line(water("before"), { stroke: FLOOD, "stroke-width": 1.5, "stroke-dasharray": "6 4", class: "water-before" });
  line(water("after"), { stroke: WATER, "stroke-width": 2, class: "water-after" });

  const row = (number) => FOOT + NAMES + number * ROW, { level, volume, diameter } = data.units;
  [`Freeboard (${level})`, `Flood before (${volume})`, `Flood after (${volume})`, "Pipe", `Size (${diameter})`].forEach(
    (title, number) => write(title, 0, row(number + 1), { "text-anchor": "start", fill: "#55616e" }));
  let lastX = -Infinity;
  stops.forEach((node, i) => {
    if (xs[i] - lastX < 12) return;
    write(nodes.name[node].slice(0, 13), 0, 0, { transform: `translate(${xs[i] + 4} ${FOOT + 6}) rotate(-90)`, "text-anchor": "end" });
    if (xs[i] - lastX < 30) return;
    lastX = xs[i];
    if (nodes.ground[node] !== null) write(figure(nodes.ground[node] - nodes.after[node], 2), xs[i], row(1));
    [nodes.flood_before[node], nodes.flood_after[node]].forEach((flood, k) => flood && write(figure(flood, 1), xs[i], row(2 + k), { fill: FLOOD }));
  });
  path.forEach((link, i) => {
    const size = (height) => figure(height * data.diameter_scale, 0).replace(",", "");
    const sizes = links.is_new[link] ? [`${size(links.old_height[link])}→${size(links.height[link])}`, size(links.height[link])] : [size(links.height[link])];
    const fits = (text) => 6.3 * text.length < xs[i + 1] - xs[i], middle = (xs[i] + xs[i + 1]) / 2;
    write([links.name[link]].find(fits), middle, row(4));
    write((links.kind[link] === "conduit" ? sizes : [links.kind[link]]).find(fits), middle, row(5), links.is_new[link] ? { fill: "#a85a00", "font-weight": 600 } : {});
  });
}

function drawSection(home, path) {
  home.replaceChildren();
  const strips = Math.ceil(path.length / STRIP), each = Math.ceil(path.length / strips);
  for (let strip = 0; strip < Math.min(strips, MOST_STRIPS); strip++) drawStrip(home, path.slice(strip * each, (strip + 1) * each));
  if (strips > MOST_STRIPS) add(home, "p", "For the rest, click a manhole further down.", { class: "note" });
}
