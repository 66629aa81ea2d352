// The plan, on a canvas so that it stays quick with many pipes.
const RAMP = ["#6cc24a", "#27a884", "#21848e", "#31688e", "#443983", "#440154"];

function makePlan(canvas, onPick) {
  const pen = canvas.getContext("2d"), [xs, ys] = data.place, count = data.up.length;
  const wide = extent(xs)[1], tall = extent(ys)[1], widest = extent(data.height)[1];
  const spans = data.up.map((node, p) => Math.hypot(xs[node] - xs[data.down[p]], ys[node] - ys[data.down[p]]));
  const usualSpan = spans.slice().sort((a, b) => a - b)[count >> 1];
  const depth = data.up.map((node, p) => (data.ground[node] - pipe.invert_up[p] + data.ground[data.down[p]] - pipe.invert_down[p]) / 2);
  const view = { x: 0, y: 0, scale: 1, shades: [], path: [], other: [], waiting: false };
  const at = (node) => [view.x + xs[node] * view.scale, view.y - ys[node] * view.scale];
  const seen = ([x, y]) => x > -40 && y > -40 && x < canvas.clientWidth + 40 && y < canvas.clientHeight + 40;

  function stroke(pairs, colour, width) {
    pen.beginPath();
    for (const [from, to] of pairs) { pen.moveTo(...at(from)); pen.lineTo(...at(to)); }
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

  function labels() {
    const taken = new Set();
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "left", fillStyle: "#1c2530", strokeStyle: "#fff", lineWidth: 3 });
    for (let p = 0; p < count; p++)
      for (const [node, name] of [[data.up[p], pipe.from[p]], [data.down[p], pipe.to[p]]]) {
        const [x, y] = at(node), cells = [];
        if (!seen([x, y]) || (pipe.cut[p] && node === data.up[p])) continue;
        for (let i = Math.floor(x / 8); i <= (x + 8 + pen.measureText(name).width) / 8; i++)
          cells.push(`${i},${Math.floor(y / 11)}`, `${i},${Math.floor(y / 11) + 1}`);
        if (cells.some((cell) => taken.has(cell))) continue;
        cells.forEach((cell) => taken.add(cell));
        pen.strokeText(name, x + 7, y - 7);
        pen.fillText(name, x + 7, y - 7);
      }
  }

  function paint() {
    view.waiting = false;
    const ratio = Math.max(devicePixelRatio, 2), room = usualSpan * view.scale, weight = Math.min(1, Math.max(0.4, room / 25));
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    pen.scale(ratio, ratio);
    pen.lineCap = "round";
    const ends = (p) => [data.up[p], data.down[p]];
    stroke(view.path.map(ends), "#ffe066", 5 + 8 * weight);
    stroke(data.broken.map(ends), "#e5383b", 3 + 7 * weight);
    for (let p = 0; p < count; p++) {
      let [from, to] = ends(p).map(at);
      if (!seen(from) && !seen(to) && spans[p] * view.scale < 80) continue;
      if (pipe.cut[p]) from = from.map((value, axis) => value + 0.18 * (to[axis] - value));
      pen.strokeStyle = pen.fillStyle = view.shades[p];
      pen.lineWidth = (1.5 + 4 * data.height[p] / widest) * weight;
      pen.beginPath(); pen.moveTo(...from); pen.lineTo(...to); pen.stroke();
      if (room > 14) arrow(from, to, 2.5 + pen.lineWidth);
      if (room > 22 && !pipe.cut[p]) { pen.fillStyle = "#1c2530"; pen.beginPath(); pen.arc(...from, 2.5, 0, 7); pen.fill(); }
    }
    stroke(view.other, "#e500a4", 3);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    for (const [glyph, colour, size, nodes] of [
      ["▼", "#d97700", 5 + 11 * weight, (p) => pipe.drop_height[p] > 0 ? data.down[p] : -1],
      ["■", "#000", 8 + 8 * weight, (p) => data.next[p] < 0 ? data.down[p] : -1],
      ["▲", "#c1121f", 8 + 11 * weight, (p) => pipe.pump_height[p] > 0 ? data.up[p] : pipe.outfall_lift[p] > 0 ? data.down[p] : -1],
    ]) {
      Object.assign(pen, { font: `${size}px sans-serif`, fillStyle: colour });
      for (let p = 0; p < count; p++) if (nodes(p) >= 0 && seen(at(nodes(p)))) pen.fillText(glyph, ...at(nodes(p)));
    }
    if (room > 30) labels();
  }

  function draw() {
    if (!view.waiting) requestAnimationFrame(paint);
    view.waiting = true;
  }

  function fit() {
    view.scale = Math.min((canvas.clientWidth - 90) / (wide || 1e-9), (canvas.clientHeight - 60) / (tall || 1e-9));
    view.x = (canvas.clientWidth - wide * view.scale) / 2;
    view.y = (canvas.clientHeight + tall * view.scale) / 2;
    draw();
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    Object.assign(view, { scale: view.scale * factor, x: x + (view.x - x) * factor, y: y + (view.y - y) * factor });
    draw();
  }

  function colour(by) {
    const values = by === "depth" ? depth : pipe[by], [low, high] = extent(values), decimals = by === "diameter" ? 0 : 2;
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
      const [x0, y0] = at(data.up[p]), [x1, y1] = at(data.down[p]), u = x1 - x0, v = y1 - y0;
      const t = Math.max(0, Math.min(1, ((x - x0) * u + (y - y0) * v) / (u * u + v * v || 1)));
      const distance = Math.hypot(x0 + t * u - x, y0 + t * v - y);
      if (distance < least) [best, least] = [p, distance];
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
  return { fit, zoom, colour, at, highlight(changes) { Object.assign(view, changes); draw(); } };
}
