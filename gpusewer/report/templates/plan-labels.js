// What is written on the plan: names, sizes and slopes, the scale bar and the north arrow.
const INK = "#1c2530", LABEL_CELL = [8, 11];

// Returns a function that writes a text, unless it would cover an earlier one.
function makeLabeller(pen) {
  const taken = new Set();
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "left", textBaseline: "middle", strokeStyle: "#fff", lineWidth: 3 });
  return (text, x, y, colour = INK) => {
    const width = pen.measureText(text).width, edge = pen.canvas.clientWidth;
    if (x < edge + LABEL_CELL[0]) x = Math.min(x, edge - width - 2);
    const cells = [], row = Math.floor(y / LABEL_CELL[1]), right = x + width;
    for (let column = Math.floor(x / LABEL_CELL[0]); column <= right / LABEL_CELL[0]; column++)
      cells.push(`${column},${row}`, `${column},${row + 1}`);
    if (cells.some((cell) => taken.has(cell))) return;
    cells.forEach((cell) => taken.add(cell));
    pen.fillStyle = colour;
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  };
}

// A round length that takes up to 160 pixels.
function scaleBar(pixelsAUnit) {
  const power = 10 ** Math.floor(Math.log10(160 / pixelsAUnit));
  const length = +(power * [5, 2, 1].find((m) => m * power * pixelsAUnit <= 160.001)).toPrecision(6);
  return { pixels: length * pixelsAUnit, text: `${length.toLocaleString("en")} ${data.units.length}` };
}

function drawScaleAndNorth(pen, bar, width, height) {
  const left = 16, foot = height - 14, north = width - 24;
  pen.fillStyle = "#ffffffd9";
  pen.fillRect(left - 8, foot - 24, bar.pixels + 16, 32);
  pen.fillRect(north - 14, 6, 28, 54);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: INK, strokeStyle: INK, lineWidth: 1 });
  pen.strokeRect(left, foot - 5, bar.pixels, 5);
  pen.fillRect(left, foot - 5, bar.pixels / 2, 5);
  pen.fillText(bar.text, left + bar.pixels / 2, foot - 14);
  pen.fillText("N", north, 16);
  pen.beginPath();
  for (const [x, y] of [[0, 24], [8, 54], [0, 47], [-8, 54]]) pen.lineTo(north + x, y);
  pen.fill();
}
