// A FWHM over event time, with a band and the marks: stored history, continued by what the page has seen.
import { setText } from "./dom.js";
import { fixed, known, moment } from "./format.js";
import { Plot, labelPlacer, roundTicks } from "./plot.js";
import { eventClock, state } from "./state.js";

const MOST_SEEN = 3600;
const LABEL_ROWS = 2;

// The keys of a `history` command for the chosen span.
export function historySpan() {
  const start = eventClock() - state.spanS;
  return { limit: 1000, ...(start > 0 && { start_time: start }) };
}

// The newest marks get their labels first; a label that would cover another goes lower, or is left out.
function paintMarks({ drawingContext: context, plotArea: area, dygraph: graph }, marks, colors) {
  const { rem } = colors,
    place = labelPlacer(area, LABEL_ROWS);
  context.save();
  Object.assign(context, {
    font: colors.font,
    textBaseline: "top",
    strokeStyle: colors.mark,
    fillStyle: colors.mark,
  });
  context.lineWidth = Math.round(rem / 14);
  context.setLineDash([rem / 4, rem / 4]);
  for (const { time, text } of [...marks].reverse()) {
    const x = Math.round(graph.toDomXCoord(1000 * time)) + 0.5;
    if (x < area.x || x > area.x + area.w) continue;
    context.beginPath();
    context.moveTo(x, area.y);
    context.lineTo(x, area.y + area.h);
    context.stroke();
    const label = text.length > 28 ? `${text.slice(0, 27)}…` : text,
      width = context.measureText(label).width + 0.6 * rem;
    const spot = place(x, width);
    if (!spot) continue;
    const { left, row } = spot;
    context.clearRect(left + 2, area.y + row * rem, width - 4, 1.1 * rem);
    context.fillText(label, left + 0.3 * rem, area.y + (0.2 + row) * rem);
  }
  context.restore();
}

// Room above the band for the marks' labels. The first fits of a run have huge errors, which may run off.
function valueRange(points) {
  const fitted = points.filter(({ value }) => known(value));
  const widths = fitted.map(({ low, high }) => high - low).sort((a, b) => a - b);
  const reach = 1.5 * widths[Math.floor(widths.length / 2)];
  const low = Math.min(...fitted.map((point) => Math.max(point.low, point.value - reach)));
  const high = Math.max(...fitted.map((point) => Math.min(point.high, point.value + reach)));
  const span = Math.max(high - low, 0.02 * high, 0.01);
  return [Math.max(0, low - 0.15 * span), high + 0.35 * span];
}

// A stretch with no points is a break in the line, not a slope.
function rowsOf(points, storedCount) {
  const steps = points.slice(1, storedCount).map(({ time }, i) => time - points[i].time);
  const gapS = (i) => Math.max(300, 8 * (steps[i - 2] ?? Infinity), 8 * (steps[i] ?? 0));
  return points.flatMap(({ time, low, value, high }, i) => {
    const row = [new Date(1000 * time), known(value) ? [low, value, high] : [null, null, null]];
    const broken = i > 0 && time - points[i - 1].time > gapS(Math.min(i, storedCount));
    return broken ? [[new Date(1000 * time - 1), [null, null, null]], row] : [row];
  });
}

export class Timeline {
  constructor(box, readout) {
    Object.assign(this, { plot: new Plot(box), readout, resting: readout.textContent });
    this.clear();
  }

  clear() {
    Object.assign(this, { stored: [], seen: [], marks: [] });
    this.plot.unzoom();
  }

  // A point has `time`, `value`, and the band's `low` and `high`.
  setStored(points, marks) {
    Object.assign(this, { stored: points.sort((a, b) => a.time - b.time), marks });
  }

  see(point) {
    if (!known(point.time)) return;
    this.seen = [...this.seen.filter(({ time }) => time < point.time).slice(-MOST_SEEN), point];
  }

  show() {
    const lastStored = this.stored.at(-1)?.time ?? -Infinity,
      start = eventClock() - state.spanS;
    const points = [
      ...this.stored,
      ...this.seen.filter(({ time }) => time > lastStored && time >= start),
    ].map((point) => ({ ...point, low: point.low ?? point.value, high: point.high ?? point.value }));
    const first = points.findIndex(({ value }) => known(value));
    if (first < 0) {
      this.plot.blank("No result in this span yet");
      return;
    }
    const rows = rowsOf(points.slice(first), Math.max(0, this.stored.length - first)),
      range = valueRange(points);
    if (rows.length === 1) rows.unshift([new Date(rows[0][0] - 60000), [null, null, null]]);
    this.plot.draw(rows, (colors) => ({
      labels: ["time", "fwhm"],
      colors: [colors.accent],
      customBars: true,
      fillAlpha: 0.2,
      strokeWidth: 0.14 * colors.rem,
      pointSize: 0.18 * colors.rem,
      xRangePad: 0.3 * colors.rem,
      y: { valueRange: range, ticker: roundTicks(1.7 * colors.rem) },
      plotter: [
        Dygraph.Plotters.errorPlotter,
        Dygraph.Plotters.linePlotter,
        (event) => paintMarks(event, this.marks, colors),
      ],
      highlightCallback: (event, ms, nearby, i) => {
        const [low, value, high] = rows[i][1].map((number) => fixed(number, 2));
        setText(this.readout, `${moment(ms / 1000)} · ${value} (${low} to ${high})`);
      },
      unhighlightCallback: () => setText(this.readout, this.resting),
    }));
  }
}
