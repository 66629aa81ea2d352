// The plan, on a canvas so that it stays quick with many pipes.
const RAMP = ["#6cc24a", "#27a884", "#21848e", "#31688e", "#443983", "#440154"], PUMPED = "#c1121f";

function makePlan(canvas, onPick) {
  const pen = canvas.getContext("2d"), [xs, ys] = data.place, count = data.up.length;
  const drawn = [...data.up, ...data.down].map((node) => [xs[node], ys[node]]).concat(Object.values(data.bends).flat());
  const [[west, east], [south, north]] = [0, 1].map((axis) => extent(drawn.map((point) => point[axis])));
  const wide = east - west, tall = north - south, widest = extent(data.height)[1];
  const spans = data.up.map((node, p) => Math.hypot(xs[node] - xs[data.down[p]], ys[node] - ys[data.down[p]]));
  const usualSpan = spans.slice().sort((a, b) => a - b)[count >> 1];
  const view = { x: 0, y: 0, scale: 1, shades: [], path: [], other: [], marked: -1, waiting: false };
  const project = ([x, y]) => [view.x + x * view.scale, view.y - y * view.scale];
  const at = (node) => project([xs[node], ys[node]]);
  const line = (p) => [at(data.up[p]), ...(data.bends[p] ?? []).map(project), at(data.down[p])];
  const seen = ([x, y]) => x > -40 && y > -40 && x < canvas.clientWidth + 40 && y < canvas.clientHeight + 40;

  function stroke(lines, colour, width) {
    pen.beginPath();
    for (const points of lines) points.forEach((point, i) => i ? pen.lineTo(...point) : pen.moveTo(...point));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }

  function arrow([x0, y0], [x1, y1], size) {
    const length = Math.hypot(x1 - x0, y1 - y0), u = (x1 - x0) / length * size, v = (y1 - y0) / length * size;
    if (!(length > 3 * size)) return;
    const x = (x0 + x1) / 2, y = (y0 + y1) / 2;
    pen.beginPath();
    pen.moveTo(x + u, y + v); pen.lineTo(x - u - 0.8 * v, y - v + 0.8 * u); pen.lineTo(x - u + 0.8 * v, y - v - 0.8 * u);
    pen.fill();
  }

  // Outfalls and stations always; manholes and then pipes as there is room for them.
  function labels(room) {
    const write = makeLabeller(pen);
    const beside = (node, name, colour) => { const [x, y] = at(node); if (seen([x, y])) write(name, x + 8, y - 9, colour); };
    for (let p = 0; p < count; p++) {
      if (data.next[p] < 0) beside(data.down[p], `Outfall ${pipe.to[p]}`);
      if (pipe.rising_main[p] || (pipe.pump_height[p] > 0 && room > 8)) beside(data.up[p], `Station ${pipe.from[p]}`, PUMPED);
      if (data.up[p] === view.marked) beside(data.up[p], pipe.from[p]);
    }
    for (let p = 0; room > 18 && p < count; p++) if (!pipe.cut[p]) beside(data.up[p], pipe.from[p]);
    for (let p = 0; room > 40 && p < count; p++) {
      const points = line(p), middle = points.length >> 1, [x, y] = points[middle].map((value, axis) => (value + points[middle - 1][axis]) / 2);
      const text = `${pipe.pipe[p]} Ø${figure(pipe.diameter[p], 0)}` + (pipe.rising_main[p] ? "" : ` ${figure(pipe.slope[p], 1)} %`);
      if (seen([x, y]) && spans[p] * view.scale > 60) write(text, x + 6, y + 11, "#1a5a96");
    }
  }

  function paint() {
    view.waiting = false;
    const ratio = Math.max(devicePixelRatio, 2), room = usualSpan * view.scale, weight = Math.min(1, Math.max(0.4, room / 25));
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    pen.scale(ratio, ratio);
    pen.lineCap = "round";
    pen.lineJoin = "round";
    stroke(view.path.map(line), "#ffe066", 5 + 8 * weight);
    stroke(data.broken.map(line), "#e5383b", 3 + 7 * weight);
    for (let p = 0; p < count; p++) {
      const points = line(p), to = points[1];
      if (pipe.rising_main[p] || (!points.some(seen) && spans[p] * view.scale < 80)) continue;
      if (pipe.cut[p]) points[0] = points[0].map((value, axis) => value + 0.18 * (to[axis] - value));
      const from = points[0];
      pen.fillStyle = view.shades[p];
      stroke([points], view.shades[p], (1.5 + 2.5 * data.height[p] / widest) * weight);
      if (room > 14) arrow(from, to, 2.5 + pen.lineWidth);
      if (room > 22 && !pipe.cut[p]) { pen.fillStyle = "#1c2530"; pen.beginPath(); pen.arc(...from, 2.5, 0, 7); pen.fill(); }
    }
    // A main is drawn a little aside, since it often shares its street with a sewer.
    pen.setLineDash([7, 5]);
    for (let p = 0; p < count; p++) if (pipe.rising_main[p]) stroke([line(p).map(([x, y]) => [x + 4, y + 4])], PUMPED, 2);
    pen.setLineDash([]);
    stroke(view.other.map((ends) => ends.map(at)), "#e500a4", 3);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    for (const [glyph, colour, size, nodes] of [
      ["▼", "#d97700", 5 + 11 * weight, (p) => pipe.drop_height[p] > 0 ? data.down[p] : -1],
      ["■", "#000", 8 + 8 * weight, (p) => data.next[p] < 0 ? data.down[p] : -1],
      ["▲", PUMPED, 8 + 11 * weight, (p) => pipe.pump_height[p] > 0 ? data.up[p] : pipe.outfall_lift[p] > 0 ? data.down[p] : -1],
    ]) {
      Object.assign(pen, { font: `${size}px sans-serif`, fillStyle: colour });
      for (let p = 0; p < count; p++) if (nodes(p) >= 0 && seen(at(nodes(p)))) pen.fillText(glyph, ...at(nodes(p)));
    }
    if (view.marked >= 0) {
      Object.assign(pen, { strokeStyle: "#e500a4", lineWidth: 2.5 });
      pen.beginPath();
      pen.arc(...at(view.marked), 16, 0, 7);
      pen.stroke();
    }
    labels(room);
    if (data.metres) {
      const bar = scaleBar(view.scale * data.metres);
      drawScaleAndNorth(pen, bar, canvas.clientWidth, canvas.clientHeight);
      canvas.setAttribute("aria-label", `Plan of the network. North is up, and the scale bar is ${bar.text} long.`);
    }
  }

  function draw() {
    if (!view.waiting) requestAnimationFrame(paint);
    view.waiting = true;
  }

  function fit() {
    view.scale = Math.min((canvas.clientWidth - 90) / (wide || 1e-9), (canvas.clientHeight - 60) / (tall || 1e-9));
    centre(west + wide / 2, south + tall / 2);
  }

  function centre(x, y) {
    view.x = canvas.clientWidth / 2 - x * view.scale;
    view.y = canvas.clientHeight / 2 + y * view.scale;
    draw();
  }

  // Rings a node of this pipe, near enough to read the labels round it.
  function show(p, node) {
    view.marked = node === data.down[p] ? node : data.up[p];
    view.scale = Math.max(view.scale, 90 / (usualSpan || 1));
    centre(xs[view.marked], ys[view.marked]);
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    Object.assign(view, { scale: view.scale * factor, x: x + (view.x - x) * factor, y: y + (view.y - y) * factor });
    draw();
  }

  function colour(by) {
    const values = by === "depth" ? data.depth : pipe[by], decimals = by === "diameter" ? 0 : 2;
    const sewers = values.filter((_, p) => !pipe.rising_main[p]), [low, high] = extent(sewers.length ? sewers : values);
    view.shades = values.map((value) => RAMP[Math.round((value - low) / (high - low || 1) * (RAMP.length - 1))]);
    const unit = data.units[by === "depth" ? "level" : by];
    document.getElementById("scale-title").textContent = by[0].toUpperCase() + by.slice(1) + (unit ? ` (${unit})` : "");
    document.getElementById("scale-low").textContent = figure(low, decimals);
    document.getElementById("scale-high").textContent = figure(high, decimals);
    document.getElementById("scale").style.background = `linear-gradient(90deg, ${RAMP})`;
    draw();
  }

  function nearest(x, y) {
    let best = -1, least = 12;
    for (let p = 0; p < count; p++) {
      const points = line(p), aside = pipe.rising_main[p] ? 4 : 0;
      for (let i = 1; i < points.length; i++) {
        const [x0, y0] = points[i - 1].map((value) => value + aside), u = points[i][0] - points[i - 1][0], v = points[i][1] - points[i - 1][1];
        const t = Math.max(0, Math.min(1, ((x - x0) * u + (y - y0) * v) / (u * u + v * v || 1)));
        const distance = Math.hypot(x0 + t * u - x, y0 + t * v - y);
        if (distance < least) [best, least] = [p, distance];
      }
    }
    return best;
  }

  let drag = null;
  canvas.onpointerdown = (event) => { drag = { x: event.offsetX, y: event.offsetY, moved: 0 }; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointermove = (event) => {
    if (!drag) return;
    const u = event.offsetX - drag.x, v = event.offsetY - drag.y;
    view.x += u; view.y += v;
    drag = { x: event.offsetX, y: event.offsetY, moved: drag.moved + Math.hypot(u, v) };
    draw();
  };
  canvas.onpointerup = (event) => {
    const picked = drag && drag.moved < 5 ? nearest(event.offsetX, event.offsetY) : -1;
    drag = null;
    if (picked >= 0) onPick(picked);
  };
  canvas.addEventListener("wheel", (event) => { event.preventDefault(); zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY); }, { passive: false });
  addEventListener("resize", fit);
  fit();
  return { fit, zoom, colour, at, show, highlight(changes) { Object.assign(view, changes); draw(); } };
}
