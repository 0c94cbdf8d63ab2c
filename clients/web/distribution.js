// The histogram of the channels' resolutions, in the map's colours.
import { byId, freshContext, palette } from "./dom.js";
import { counted, fixed, known, whole } from "./format.js";
import { decimalsOf, roundStep, scales } from "./scale.js";
import { state } from "./state.js";

// The first and last bins hold whatever is off the scale.
function histogram(values, scale) {
  const bins = Math.round((scale.high - scale.low) / scale.step) * (values.length > 2000 ? 4 : 2);
  const width = (scale.high - scale.low) / bins,
    counts = new Array(bins + 2).fill(0);
  for (const value of values)
    counts[1 + Math.max(-1, Math.min(bins, Math.floor((value - scale.low) / width)))]++;
  return { counts, width };
}

export function showDistribution() {
  const canvas = byId("distribution"),
    box = canvas.parentElement,
    colors = palette(),
    scale = scales.fwhm_ev;
  const values = state.channels
    .filter(({ disabled }) => !disabled)
    .map(({ fwhm_ev }) => fwhm_ev)
    .filter(known);
  const context = freshContext(canvas, box.clientWidth, box.clientHeight);
  canvas.setAttribute("aria-label", `Histogram of the FWHM of ${counted(values.length, "channel")}`);
  if (!values.length) {
    box.dataset.empty = "No channel has a result yet";
    return;
  }
  delete box.dataset.empty;

  const { counts, width } = histogram(values, scale),
    { rem } = colors;
  const left = 2.4 * rem,
    top = 1.3 * rem,
    bottom = box.clientHeight - 1.4 * rem;
  const apart = 1.2 * rem,
    barWidth = (box.clientWidth - left - 2.5 * apart) / counts.length;
  const xOf = (value) => left + apart + barWidth * (1 + (value - scale.low) / width);
  const most = Math.max(...counts),
    countStep = Math.max(1, roundStep(most / 5));
  const yOf = (count) => bottom - ((bottom - top) * count) / most;
  const write = (text, x, y, textAlign, fillStyle = colors.muted) =>
    Object.assign(context, { textAlign, fillStyle, font: colors.font, textBaseline: "middle" }).fillText(
      text,
      x,
      y,
    );

  for (let count = 0; count <= most; count += countStep) {
    write(whole(count), left - 0.4 * rem, yOf(count), "right");
    context.fillStyle = colors.line;
    context.fillRect(left, Math.round(yOf(count)), box.clientWidth - left, 1);
  }
  counts.forEach((count, i) => {
    const off = i === 0 ? -1 : Number(i === counts.length - 1),
      start = scale.low + (i - 1) * width;
    const x = xOf(start) + 0.6 * apart * off,
      height = count && Math.max(2, bottom - yOf(count));
    context.fillStyle = scale.color(start + width / 2);
    context.fillRect(Math.round(x), bottom - height, Math.round(x + barWidth) - Math.round(x) - 1, height);
    if (off && count) write(off < 0 ? "less" : "more", x + barWidth / 2, bottom + 0.85 * rem, "center");
  });
  const tick = roundStep((2.4 * rem * width) / barWidth);
  for (let i = Math.ceil(scale.low / tick + 0.3); i * tick < scale.high - 0.3 * tick; i++) {
    write(fixed(i * tick, decimalsOf(tick)), xOf(i * tick), bottom + 0.85 * rem, "center");
  }
  const median = state.array.median_fwhm_ev;
  if (!known(median)) return;
  write("median", xOf(median), 0.5 * rem, "center", colors.text);
  context.fillRect(Math.round(xOf(median)), top - 0.25 * rem, 1, bottom - top + 0.25 * rem);
}
