// FWHM against step. The steps are names, not numbers, so this is no dygraph.
import { freshContext, palette } from "./dom.js";
import { fixed, known } from "./format.js";
import { decimalsOf, roundStep } from "./scale.js";

function stroke(context, points) {
  context.beginPath();
  points.forEach(([x, y], i) => {
    if (known(y)) context[known(points[i - 1]?.[1]) ? "lineTo" : "moveTo"](x, y);
  });
  context.stroke();
}

function circle(context, x, y, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

function shortened(context, text, width) {
  const letters = [...text].slice(0, 40);
  let shown = letters.join("");
  while (letters.length && context.measureText(shown).width > width) {
    letters.pop();
    shown = `${letters.join("")}…`;
  }
  return shown;
}

// Every point with its error, and the bulk of the faint lines.
function valueRange(points, faint) {
  const others = Float64Array.from(faint.flat().filter(known)).sort();
  const ends = [
    ...points.flatMap(({ value, low, high }) => [value, low, high]),
    others[Math.floor(0.02 * others.length)],
    others[Math.floor(0.95 * others.length)],
  ].filter(known);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const margin = Math.max(0.1 * (high - low), 0.02 * high, 0.01);
  return [Math.max(0, low - margin), high + margin];
}

// A point has `label`, `value`, `low` and `high`, `color`, and whether it is `best`, `tied` or `poor`.
// `faint` has a list of values for each channel.
export function paintSteps(canvas, points, faint) {
  const colors = palette(),
    { rem } = colors,
    box = canvas.parentElement;
  const context = freshContext(canvas, box.clientWidth, box.clientHeight);
  if (!points.some(({ value }) => known(value))) {
    box.dataset.empty = "No step has a resolution yet";
    return;
  }
  delete box.dataset.empty;
  const left = 2.8 * rem,
    bottom = box.clientHeight - 1.7 * rem,
    pitch = (box.clientWidth - left) / points.length;
  const [low, high] = valueRange(points, faint);
  const xOf = (i) => left + (i + 0.5) * pitch;
  const yOf = (value) => (known(value) ? bottom - ((value - low) / (high - low)) * bottom : NaN);

  Object.assign(context, { font: colors.font, fillStyle: colors.muted, strokeStyle: colors.line });
  Object.assign(context, { textAlign: "right", textBaseline: "middle" });
  const tick = roundStep(((high - low) * 2 * rem) / bottom);
  for (let i = Math.ceil(low / tick); yOf(i * tick) > 0.5 * rem; i++) {
    const y = Math.round(yOf(i * tick)) + 0.5;
    context.fillText(fixed(i * tick, decimalsOf(tick)), left - 0.4 * rem, y);
    stroke(context, [
      [left, y],
      [box.clientWidth, y],
    ]);
  }
  context.textAlign = "center";
  const every = Math.ceil((4.5 * rem) / pitch);
  for (let i = Math.floor(every / 2); i < points.length; i += every)
    context.fillText(shortened(context, points[i].label, every * pitch - 0.5 * rem), xOf(i), bottom + rem);

  context.save();
  context.beginPath();
  context.rect(left, 0, box.clientWidth, bottom);
  context.clip();
  const line = (values) =>
    stroke(
      context,
      values.map((value, i) => [xOf(i), yOf(value)]),
    );
  context.strokeStyle = colors.muted;
  context.globalAlpha = Math.min(0.4, 1.5 / Math.sqrt(faint.length));
  faint.forEach(line);
  context.restore();

  Object.assign(context, { strokeStyle: colors.accent, lineWidth: 0.14 * rem });
  line(points.map(({ value }) => value));
  const radius = Math.min(0.36 * rem, pitch / 3);
  points.forEach((point, i) => {
    const [x, y] = [xOf(i), yOf(point.value)];
    if (!known(y)) return;
    context.strokeStyle = colors.accent;
    stroke(context, [
      [x, yOf(point.low)],
      [x, yOf(point.high)],
    ]);
    circle(context, x, y, radius);
    context.fillStyle = point.poor ? colors.card : point.color;
    context.fill();
    context.stroke();
    if (!point.best && !point.tied) return;
    context.strokeStyle = colors.text;
    context.setLineDash(point.best ? [] : [0.2 * rem, 0.2 * rem]);
    circle(context, x, y, radius + 0.3 * rem);
    context.stroke();
    context.setLineDash([]);
  });
}
