// Moves a plan under the pointer. `view` holds the x and y of the plan's centre, and its scale in px for each of their units.
function panAndZoom(canvas, view, draw) {
  const SCROLL_FOR_A_FACTOR_OF_E = 400;  // px
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    view.x -= event.movementX / view.scale;
    view.y += event.movementY / view.scale;
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = Math.exp(-event.deltaY / SCROLL_FOR_A_FACTOR_OF_E);
    const shift = (1 - 1 / factor) / view.scale;  // keeps what is under the pointer there
    view.x += (event.offsetX - canvas.clientWidth / 2) * shift;
    view.y -= (event.offsetY - canvas.clientHeight / 2) * shift;
    view.scale *= factor;
    draw();
  });
}
