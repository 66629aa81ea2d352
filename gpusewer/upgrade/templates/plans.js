// The plans before and after, which pan and zoom together.
const { nodes, links, place } = data;
const FLOOD = "#c1121f", NEW = "#d97700", TANK = "#6a3d9a", WATER = "#0b4fd1", INK = "#1c2530";

function makePlans(onPick) {
  const MARGIN = 30, LARGEST_DISC = 14, DRAG = 4;  // px
  const LABEL_WIDTH = 70, LABEL_HEIGHT = 26, MOST_LABELS = 70;
  const canvases = { before: document.getElementById("plan-before"), after: document.getElementById("plan-after") };
  const frame = canvases.before, view = { x: 0, y: 0, scale: 1, path: [] };
  const greatestFlood = extent([...nodes.flood_before, ...nodes.flood_after])[1];
  const allLinks = [...links.name.keys()];
  const at = (node) => [
    frame.clientWidth / 2 + (place[node][0] - view.x) * view.scale,
    frame.clientHeight / 2 - (place[node][1] - view.y) * view.scale,
  ];
  const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= frame.clientWidth && y <= frame.clientHeight;

  function stroke(pen, chosen, colour, width) {
    pen.beginPath();
    for (const link of chosen) {
      pen.moveTo(...at(links.start[link]));
      pen.lineTo(...at(links.end[link]));
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
    pen.stroke();
  }

  function drawNode(pen, node, when) {
    const [x, y] = at(node), flood = nodes[`flood_${when}`][node];
    if (flood) {
      pen.beginPath();
      pen.arc(x, y, 3 + LARGEST_DISC * Math.sqrt(flood / greatestFlood), 0, 2 * Math.PI);
      pen.fillStyle = FLOOD + "99";
      pen.fill();
    }
    if (when === "after" && nodes.tank[node]) {
      pen.fillStyle = TANK;
      pen.fill(new Path2D(`M${x} ${y - 9}l9 9l-9 9l-9 -9Z`));
    }
    pen.fillStyle = INK;
    if (nodes.ground[node] === null) pen.fillRect(x - 5, y - 5, 10, 10);
  }

  function drawScaleBar(pen) {
    const length = 10 ** Math.floor(Math.log10(200 / view.scale)), foot = frame.clientHeight - 8;
    pen.fillRect(10, foot, length * view.scale, 2);
    pen.fillText(`${length.toLocaleString("en")} ${data.units.length}   ↑ N`, 10, foot - 4);
  }

  function draw() {
    const seen = [...place.keys()].filter((node) => isInView(at(node))), labelled = [];
    const overlap = (one, other) => [LABEL_WIDTH, LABEL_HEIGHT].every((room, axis) => Math.abs(at(one)[axis] - at(other)[axis]) < room);
    for (const node of seen.length <= MOST_LABELS ? seen : []) if (!labelled.some((other) => overlap(node, other))) labelled.push(node);
    for (const [when, canvas] of Object.entries(canvases)) {
      canvas.width = canvas.clientWidth * devicePixelRatio;
      canvas.height = canvas.clientHeight * devicePixelRatio;
      const pen = canvas.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      stroke(pen, view.path, "#bcd7f5", 11);
      stroke(pen, allLinks, "#8894a1", 1.3);
      if (when === "after") stroke(pen, allLinks.filter((link) => links.is_new[link]), NEW, 4);
      for (const node of seen) drawNode(pen, node, when);
      Object.assign(pen, { fillStyle: INK, font: "10px system-ui, sans-serif" });
      for (const node of labelled) pen.fillText(nodes.name[node].slice(0, 20), at(node)[0] + 5, at(node)[1] - 5);
      if (data.to_scale) drawScaleBar(pen);
    }
  }

  function fit() {
    const [[west, east], [south, north]] = [0, 1].map((axis) => extent(place.map((point) => point[axis])));
    const across = (frame.clientWidth - 2 * MARGIN) / (east - west || 1), up = (frame.clientHeight - 2 * MARGIN) / (north - south || 1);
    Object.assign(view, { x: (west + east) / 2, y: (south + north) / 2, scale: Math.min(across, up) });
    draw();
  }

  for (const canvas of Object.values(canvases)) {
    let dragged = 0;
    canvas.onpointerdown = () => { dragged = 0; };
    canvas.onpointermove = (event) => {
      if (event.buttons) dragged += Math.hypot(event.movementX, event.movementY);
    };
    canvas.onclick = (event) => {
      const distance = (node) => Math.hypot(at(node)[0] - event.offsetX, at(node)[1] - event.offsetY);
      if (dragged < DRAG) onPick([...place.keys()].reduce((best, node) => distance(node) < distance(best) ? node : best));
    };
    panAndZoom(canvas, view, draw);
  }
  window.onresize = draw;
  return { fit, highlight: (path) => { view.path = path; draw(); } };
}
