// One cell of the map. What has no value differs in shape, and not in colour alone.

// Strokes in a unit square.
const GLYPHS = {
  too_few_counts: [[0.5, 0.5, 0.5, 0.501]],
  uncalibrated: [[0.28, 0.72, 0.72, 0.28]],
  no_line: [
    [0.3, 0.3, 0.7, 0.7],
    [0.3, 0.7, 0.7, 0.3],
  ],
  not_converged: [
    [0.5, 0.26, 0.5, 0.74],
    [0.26, 0.5, 0.74, 0.5],
  ],
  disabled: [[0.28, 0.5, 0.72, 0.5]],
};

// The part of a cell that is painted, on whole device pixels so that the gaps are even.
export function face({ x, y, w, h }) {
  const side = Math.min(w, h);
  const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
  const gap = side < 4 ? 0 : side < 9 ? 1 / devicePixelRatio : snap(Math.max(1, side / 14));
  return { x: snap(x), y: snap(y), w: snap(x + w) - snap(x) - gap, h: snap(y + h) - snap(y) - gap };
}

// `color` is null for a cell with no value.
export function paintCell(context, { x, y, w, h }, color, condition, colors) {
  const side = Math.min(w, h);
  context.fillStyle = color ?? colors.well;
  if (side < 14) {
    context.fillRect(x, y, w, h);
  } else {
    context.beginPath();
    context.roundRect(x, y, w, h, side / 9);
    context.fill();
  }
  if (condition === "poor_fit") {
    const corner = Math.max(0.42 * side, Math.min(side, 5));
    context.fillStyle = colors.card;
    context.beginPath();
    context.moveTo(x + w + 0.3, y - 0.3);
    context.lineTo(x + w + 0.3, y - 0.3 + corner);
    context.lineTo(x + w + 0.3 - corner, y - 0.3);
    context.fill();
  }
  if (!GLYPHS[condition]) return;
  const size = Math.min(side < 9 ? 1.3 * side : side, 1.6 * colors.rem);
  const left = x + (w - size) / 2,
    top = y + (h - size) / 2;
  context.beginPath();
  for (const [x1, y1, x2, y2] of GLYPHS[condition]) {
    context.moveTo(left + x1 * size, top + y1 * size);
    context.lineTo(left + x2 * size, top + y2 * size);
  }
  context.lineCap = "round";
  context.lineWidth = Math.max(1, size / (condition === "too_few_counts" ? 4 : 11));
  context.strokeStyle = color ? "#fff" : colors.muted;
  context.stroke();
}

// A ring with a halo, which shows against any colour of the scale.
export function ringCell(context, { x, y, w, h }, color, colors) {
  const side = Math.min(w, h),
    width = side < 14 ? 2 : 0.17 * colors.rem,
    outset = side < 14 ? 2 : 0;
  context.beginPath();
  context.roundRect(x - outset, y - outset, w + 2 * outset, h + 2 * outset, side / 9);
  for (const [style, lineWidth] of [
    [colors.card, 2 * width],
    [color, width],
  ]) {
    Object.assign(context, { strokeStyle: style, lineWidth });
    context.stroke();
  }
}
