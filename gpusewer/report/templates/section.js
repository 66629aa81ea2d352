// Long sections, cut into strips that fit a page, each with its band of figures.
const STRIP = 14, STRIPS_AT_ONCE = 4;
const LEFT = 110, RIGHT = 1170, TOP = 34, FOOT = 250;
const BAND = [["Ground", 56], ["Invert", 56], ["Chainage", 56], ["Pipe", 18], ["Diameter", 18], ["Slope (%)", 18]];

function drawStrip(home, pipes, start) {
  const svg = add(home, "svg", "", { viewBox: `0 0 1200 ${FOOT + BAND.reduce((sum, row) => sum + row[1], 6)}` });
  const last = pipes[pipes.length - 1], nodes = [...pipes.map((p) => data.up[p]), data.down[last]], chainage = [start];
  for (const p of pipes) chainage.push(chainage[chainage.length - 1] + pipe.length[p]);
  const levels = [...nodes.map((node) => data.ground[node]), ...pipes.flatMap((p) => [pipe.invert_up[p], pipe.invert_down[p], pipe.invert_up[p] + data.height[p]])];
  const [lowest, highest] = extent(levels), low = lowest - 0.08 * (highest - lowest);
  const xs = chainage.map((c) => LEFT + 18 + (c - start) / (chainage[pipes.length] - start || 1) * (RIGHT - LEFT - 36));
  const y = (level) => FOOT - (level - low) / (highest - low) * (FOOT - TOP);
  const line = (x1, y1, x2, y2, stroke) => add(svg, "line", "", { x1, y1, x2, y2, stroke });
  const write = (text, x, y, more = {}) => add(svg, "text", text, { x, y, "text-anchor": "middle", ...more });
  const shape = (points, more) => add(svg, "polygon", "", { points: points.join(" "), ...more });
  const shortened = (text, width) => text.length * 6.5 <= width ? text : width > 24 ? text.slice(0, width / 6.5 - 1) + "…" : "";

  const ground = nodes.map((node, i) => [xs[i], y(data.ground[node])]);
  shape([[xs[0], FOOT], ...ground, [xs[pipes.length], FOOT]], { fill: "#f6efe4" });
  for (const level of ticks(low, highest, 6)) {
    line(LEFT, y(level), RIGHT, y(level), "#e0e0e0");
    write(String(level), LEFT - 6, y(level) + 4, { "text-anchor": "end" });
  }
  write(`Level (${data.units.level})`, 0, TOP, { "text-anchor": "start" });
  add(svg, "polyline", "", { points: ground.join(" "), fill: "none", stroke: "#8a5a2b", "stroke-width": 1.6 });

  const rows = [FOOT];
  for (const [title, height] of BAND) {
    const top = rows[rows.length - 1], unit = { Ground: "level", Invert: "level", Chainage: "length", Diameter: "diameter" }[title];
    add(svg, "rect", "", { x: 0.5, y: top, width: RIGHT, height, fill: "none", stroke: "#999" });
    write(title + (unit ? ` (${data.units[unit]})` : ""), 6, top + height / 2 + 4, { "text-anchor": "start" });
    rows.push(top + height);
  }
  line(LEFT, FOOT, LEFT, rows[BAND.length], "#999");

  pipes.forEach((p, i) => {
    const barrel = (share) => [[xs[i], y(pipe.invert_up[p])], [xs[i + 1], y(pipe.invert_down[p])],
      [xs[i + 1], y(pipe.invert_down[p] + share * data.height[p])], [xs[i], y(pipe.invert_up[p] + share * data.height[p])]];
    shape(barrel(1), { fill: "#fff" });
    shape(barrel(pipe.fill[p]), { fill: "#6fb3e8", class: "water" });
    shape(barrel(1), { fill: "none", stroke: broken.has(p) ? "#c1121f" : "#1c2530", "stroke-width": broken.has(p) ? 2 : 0.9, class: "pipe" });
    [pipe.pipe[p], figure(pipe.diameter[p], 0), figure(pipe.slope[p], 2)].forEach((text, row) => {
      const room = xs[i + 1] - xs[i] - 2;
      write(row && text.length * 6.5 > room ? "" : shortened(text, room), (xs[i] + xs[i + 1]) / 2, rows[3 + row] + 13);
    });
  });

  let written = -Infinity;
  nodes.forEach((node, i) => {
    const arriving = pipes[i - 1], leaving = i < pipes.length ? pipes[i] : data.next[last];
    const inverts = [pipe.invert_down[arriving], pipe.invert_up[leaving]], floor = Math.min(...inverts.filter((level) => level !== undefined));
    add(svg, "rect", "", { x: xs[i] - 2.5, y: ground[i][1], width: 5, height: Math.max(0, y(floor) - ground[i][1]), fill: "#d5d9de", stroke: "#55616e", "stroke-width": 0.7 });
    line(xs[i], rows[3], xs[i], rows[BAND.length], "#999");
    const lift = pipe.pump_height[leaving] || pipe.outfall_lift[arriving];
    if (lift) write("▲", xs[i], y(floor) + 12, { fill: "#c1121f" });
    else if (pipe.drop_height[arriving]) write("▼", xs[i], y(floor) + 12, { fill: "#d97700" });
    if (xs[i] - written < 26) return;
    written = xs[i];
    const room = Math.min(xs[i] - (xs[i - 1] ?? -Infinity), (xs[i + 1] ?? Infinity) - xs[i], 96);
    write(shortened(i < pipes.length ? pipe.from[leaving] : pipe.to[last], Math.max(room, 26)), xs[i], ground[i][1] - 9, { "paint-order": "stroke", stroke: "#fff", "stroke-width": 3 });
    const upright = (value, decimals, x, row) => write(figure(value, decimals), 0, 4, { "font-size": 10, transform: `translate(${x} ${rows[row] + 28}) rotate(-90)` });
    const decimals = data.units.level === "m" ? 3 : 2;
    upright(data.ground[node], decimals, xs[i], 0);
    inverts.forEach((level, side) => level === undefined || upright(level, decimals, xs[i] + (side ? 6 : -6), 1));
    upright(chainage[i], 1, xs[i], 2);
  });
  return chainage[pipes.length];
}

function drawSection(home, path) {
  home.replaceChildren();
  const size = Math.ceil(path.length / Math.ceil(path.length / STRIP));
  let drawn = 0, chainage = 0;
  (function more() {
    for (let strip = 0; strip < STRIPS_AT_ONCE && drawn < path.length; strip++, drawn += size)
      chainage = drawStrip(home, path.slice(drawn, drawn + size), chainage);
    if (drawn >= path.length) return;
    const button = add(home, "button", `Show more (${path.length - drawn} pipes to the outfall)`);
    button.onclick = () => { button.remove(); more(); };
  })();
}
