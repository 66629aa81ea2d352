// Long sections, cut into strips that fit a page, each with its band of figures.
const STRIP = 14, STRIPS_AT_ONCE = 4;
const LEFT = 110, RIGHT = 1170, TOP = 34, FOOT = 250;
// Each row's title, height and kind of unit.
const BAND = [["Ground", 56, "level"], ["Invert", 56, "level"], ["Depth", 36, "level"], ["Chainage", 56, "length"],
  ["Pipe", 18], ["Diameter", 18, "diameter"], ["Slope (%)", 18], ["Cover", 18, "level"]];
const [GROUND_ROW, INVERT_ROW, DEPTH_ROW, CHAINAGE_ROW, PIPE_ROW] = BAND.keys();

// A pipe's points, from its start to its end. A rising main follows the ground.
function profile(p) {
  const [chainages, levels] = data.between[p] ?? [[], []], first = data.ground[data.up[p]], last = data.ground[data.down[p]];
  const shares = [0, ...chainages.map((chainage) => Math.min(1, chainage / pipe.length[p])), 1];
  return [first, ...levels, last].map((ground, i) => {
    const share = shares[i], bulge = ground - (first + share * (last - first));
    const straight = pipe.invert_up[p] + share * (pipe.invert_down[p] - pipe.invert_up[p]);
    return { share, ground, invert: pipe.rising_main[p] ? straight + bulge : straight };
  });
}

function drawStrip(home, pipes, start) {
  const svg = add(home, "svg", "", { viewBox: `0 0 1200 ${FOOT + BAND.reduce((sum, row) => sum + row[1], 6)}` });
  const last = pipes[pipes.length - 1], nodes = [...pipes.map((p) => data.up[p]), data.down[last]], chainage = [start];
  for (const p of pipes) chainage.push(chainage[chainage.length - 1] + pipe.length[p]);
  const profiles = pipes.map(profile);
  const levels = profiles.flatMap((points, i) => points.flatMap(({ ground, invert }) => [ground, invert, invert + data.height[pipes[i]]]));
  const [lowest, highest] = extent([...levels, ...pipes.flatMap((p) => data.water[p] ?? [])]), low = lowest - 0.08 * (highest - lowest);
  const xs = chainage.map((c) => LEFT + 18 + (c - start) / (chainage[pipes.length] - start || 1) * (RIGHT - LEFT - 36));
  const y = (level) => FOOT - (level - low) / (highest - low) * (FOOT - TOP);
  const line = (x1, y1, x2, y2, stroke) => add(svg, "line", "", { x1, y1, x2, y2, stroke });
  const write = (text, x, y, more = {}) => add(svg, "text", text, { x, y, "text-anchor": "middle", ...more });
  const shape = (points, more) => add(svg, "polygon", "", { points: points.join(" "), ...more });
  const shortened = (text, width) => text.length * 6.5 <= width ? text : width > 24 ? text.slice(0, width / 6.5 - 1) + "…" : "";

  const ground = nodes.map((node, i) => [xs[i], y(data.ground[node])]);
  const along = (i, share) => xs[i] + share * (xs[i + 1] - xs[i]);
  const surface = profiles.flatMap((points, i) => points.map((point) => [along(i, point.share), y(point.ground)]));
  shape([[xs[0], FOOT], ...surface, [xs[pipes.length], FOOT]], { fill: "#f6efe4" });
  for (const level of ticks(low, highest, 6)) {
    line(LEFT, y(level), RIGHT, y(level), "#e0e0e0");
    write(String(level), LEFT - 6, y(level) + 4, { "text-anchor": "end" });
  }
  write(`Level (${data.units.level})`, 0, TOP, { "text-anchor": "start" });
  add(svg, "polyline", "", { points: surface.join(" "), fill: "none", stroke: "#8a5a2b", "stroke-width": 1.6, class: "ground" });

  const rows = [FOOT];
  for (const [title, height, unit] of BAND) {
    const top = rows[rows.length - 1];
    add(svg, "rect", "", { x: 0.5, y: top, width: RIGHT, height, fill: "none", stroke: "#999" });
    write(title + (unit ? ` (${data.units[unit]})` : ""), 6, top + height / 2 + 4, { "text-anchor": "start" });
    rows.push(top + height);
  }
  line(LEFT, FOOT, LEFT, rows[BAND.length], "#999");

  pipes.forEach((p, i) => {
    const edge = (share) => profiles[i].map((point) => [along(i, point.share), y(point.invert + share * data.height[p])]);
    const barrel = (share) => [...edge(0), ...edge(share).reverse()];
    shape(barrel(1), { fill: "#fff" });
    shape(barrel(pipe.fill[p]), { fill: "#6fb3e8", class: "water" });
    shape(barrel(1), { fill: "none", stroke: broken.has(p) || pipe.rising_main[p] ? PUMPED : INK, "stroke-width": broken.has(p) ? 2 : 0.9, class: "pipe" });
    const room = xs[i + 1] - xs[i] - 2, covers = [...new Set([pipe.least_cover[p], pipe.greatest_cover[p]].map((cover) => figure(cover, 1)))];
    const slope = pipe.rising_main[p] ? "rising main" : figure(pipe.slope[p], 2);
    [pipe.pipe[p], figure(pipe.diameter[p], 0), slope, covers.join("–")].forEach((text, row) => {
      const size = Math.min(11, room / (0.55 * text.length));
      write(row ? size < 7 ? "" : text : shortened(text, room), along(i, 0.5), rows[PIPE_ROW + row] + 13, row ? { "font-size": size } : {});
    });
  });

  // The engine's highest water. It steps where a pipe falls into a manhole, or is pumped out of one.
  const water = pipes.flatMap((p, i) => (data.water[p] ?? []).map((level, end) => [xs[i + end], y(level)]));
  if (water.length) {
    const style = { fill: "none", stroke: "#0b4fd1", "stroke-width": 1.6, "stroke-dasharray": "6 3", class: "highest-water" };
    add(svg, "polyline", "", { points: water.join(" "), ...style });
  }

  let written = -Infinity;
  nodes.forEach((node, i) => {
    const arriving = pipes[i - 1], leaving = i < pipes.length ? pipes[i] : data.next[last];
    const inverts = [pipe.invert_down[arriving], pipe.invert_up[leaving]], floor = Math.min(...inverts.filter((level) => level !== undefined));
    add(svg, "rect", "", { x: xs[i] - 2.5, y: ground[i][1], width: 5, height: Math.max(0, y(floor) - ground[i][1]), fill: "#d5d9de", stroke: "#55616e", "stroke-width": 0.7 });
    line(xs[i], rows[PIPE_ROW], xs[i], rows[BAND.length], "#999");
    const lift = pipe.pump_height[leaving] || pipe.outfall_lift[arriving];
    if (lift) write("▲", xs[i], y(floor) + 12, { fill: "#c1121f" });
    else if (pipe.drop_height[arriving]) write("▼", xs[i], y(floor) + 12, { fill: "#d97700" });
    if (xs[i] - written < 26) return;
    written = xs[i];
    const room = Math.min(xs[i] - (xs[i - 1] ?? -Infinity), (xs[i + 1] ?? Infinity) - xs[i], 96);
    write(shortened(i < pipes.length ? pipe.from[leaving] : pipe.to[last], Math.max(room, 26)), xs[i], ground[i][1] - 9, { "paint-order": "stroke", stroke: "#fff", "stroke-width": 3 });
    const upright = (value, decimals, x, row) => write(figure(value, decimals), 0, 4, { "font-size": 10, transform: `translate(${x} ${rows[row] + BAND[row][1] / 2}) rotate(-90)` });
    const decimals = data.units.level === "m" ? 3 : 2;
    upright(data.ground[node], decimals, xs[i], GROUND_ROW);
    inverts.forEach((level, side) => level === undefined || upright(level, decimals, xs[i] + (side ? 6 : -6), INVERT_ROW));
    upright(data.ground[node] - floor, 2, xs[i], DEPTH_ROW);
    upright(chainage[i], 1, xs[i], CHAINAGE_ROW);
  });
  return chainage[pipes.length];
}

// A rising main is as long as many sewers, so it gets a strip of its own.
function cutIntoStrips(path) {
  const runs = [];
  path.forEach((p, i) => i && !pipe.rising_main[p] && !pipe.rising_main[path[i - 1]] ? runs[runs.length - 1].push(p) : runs.push([p]));
  return runs.flatMap((run) => {
    const size = Math.ceil(run.length / Math.ceil(run.length / STRIP));
    return Array.from({ length: Math.ceil(run.length / size) }, (_, strip) => run.slice(strip * size, (strip + 1) * size));
  });
}

function drawSection(home, path) {
  home.replaceChildren();
  const strips = cutIntoStrips(path);
  let drawn = 0, chainage = 0;
  (function more() {
    for (const strip of strips.splice(0, STRIPS_AT_ONCE)) {
      chainage = drawStrip(home, strip, chainage);
      drawn += strip.length;
    }
    if (drawn >= path.length) return;
    const button = add(home, "button", `Show more (${path.length - drawn} pipes to the outfall)`);
    button.onclick = () => { button.remove(); more(); };
  })();
}
