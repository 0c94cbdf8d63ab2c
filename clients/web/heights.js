// A channel's whole spectrum, with its lines named. It is binned anew for each zoom.
import { byId, setText } from "./dom.js";
import { significant } from "./format.js";
import { quantile, rank } from "./peaks.js";
import { Plot, histogramPlotter, labelPlacer, roundTicks } from "./plot.js";
import { changed } from "./state.js";

const PIXELS_PER_BIN = 2;
const WILD_SHARE = 0.002; // of the pulses, left out at each end
const CLICK_PX = 14,
  DRAG_PX = 4;
const LABEL_ROWS = 3;

const box = byId("heights"),
  readout = byId("heights-readout"),
  plot = new Plot(box);
let zoom = null,
  pressedAt = null;

export const zoomedRange = () => zoom;

export function unzoomHeights() {
  zoom = null;
}

export function wholeRange(sorted) {
  const low = quantile(sorted, WILD_SHARE),
    high = quantile(sorted, 1 - WILD_SHARE);
  const margin = 0.04 * (high - low) + 0.004 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

// The strongest lines get their names first; a name that would cover another goes lower, or is left out.
function paintNames({ drawingContext: context, plotArea: area, dygraph: graph }, names, colors) {
  const { rem } = colors,
    place = labelPlacer(area, LABEL_ROWS);
  context.save();
  Object.assign(context, { font: colors.font, textBaseline: "top", textAlign: "left" });
  for (const { at, text, pending } of names) {
    const x = Math.round(graph.toDomXCoord(at)),
      width = context.measureText(text).width + 0.5 * rem;
    const spot = x >= area.x && x <= area.x + area.w && place(x, width);
    if (!spot) continue;
    const { left, row } = spot;
    context.fillStyle = pending ? colors.mark : colors.text;
    context.fillText(text, left + 0.25 * rem, area.y + (0.1 + row) * rem);
    context.globalAlpha = pending ? 0.9 : 0.25;
    context.fillRect(x, area.y + row * rem, 1, area.h);
    context.globalAlpha = 1;
  }
  context.restore();
}

// On a scale of square roots, weak lines show beside strong ones.
function rootTicks(low, high) {
  const roundDown = (count) =>
    [5, 2, 1].map((n) => n * 10 ** Math.floor(Math.log10(count))).find((n) => n <= count);
  const top = roundDown(high ** 2),
    counts = new Set([0, top / 20, top / 4, top].map((count) => (count < 1 ? 0 : roundDown(count))));
  return [...counts].map((count) => ({ v: Math.sqrt(count), label: String(count) }));
}

// `pulses` has the sorted heights that are `kept` and `cut`, and `what` they are. A name has `at` and `text`.
export function showHeights(pulses, names, message) {
  byId("heights-unzoom").hidden = !zoom;
  if (!pulses?.all.length) {
    plot.blank(message);
    setText(readout, "");
    return;
  }
  const [low, high] = zoom ?? wholeRange(pulses.all);
  const fine = ((high - low) * PIXELS_PER_BIN) / box.clientWidth,
    width = pulses.whole ? Math.ceil(fine) : fine,
    start = pulses.whole ? Math.floor(low) - 0.5 : low;
  const bins = Array.from({ length: Math.ceil((high - start) / width) + 1 }, (_, i) => [
    start + (i + 0.5) * width,
    ...[pulses.kept, pulses.cut].map(
      (some) => rank(some, start + (i + 1) * width) - rank(some, start + i * width),
    ),
  ]);
  const rows = bins.map(([at, ...counts]) => [at, ...counts.map(Math.sqrt)]),
    top = Math.max(1, ...rows.map(([, kept, cut]) => Math.max(kept, cut)));
  const resting = `counts per ${significant(width, 2)}, on a √ scale`;
  setText(byId("heights-unit"), pulses.what);
  setText(readout, resting);
  plot.draw(rows, (colors) => ({
    labels: ["height", "kept", "cut"],
    colors: [colors.accent, colors.model],
    visibility: [true, pulses.cut.length > 0],
    dateWindow: [low, high],
    plotter: [histogramPlotter, (event) => event.seriesIndex === 0 && paintNames(event, names, colors)],
    highlightCircleSize: 0,
    x: { ticker: roundTicks(3.5 * colors.rem) },
    y: { valueRange: [0, 1.18 * top], ticker: rootTicks },
    highlightCallback: (event, at, points, i) =>
      setText(readout, `${significant(at, 6)}: ${bins[i][1]} kept, ${bins[i][2]} cut`),
    unhighlightCallback: () => setText(readout, resting),
    zoomCallback(from, to) {
      if (to - from > 1e-5 * Math.abs(to)) zoom = [from, to];
      changed();
    },
  }));
}

// `listener` gets the range of heights around a click.
export function onHeightsClick(listener) {
  box.addEventListener("click", ({ clientX, detail }) => {
    if ("empty" in box.dataset || detail > 1 || Math.abs(clientX - pressedAt) > DRAG_PX) return;
    const x = clientX - box.getBoundingClientRect().left;
    listener(plot.graph.toDataXCoord(x - CLICK_PX), plot.graph.toDataXCoord(x + CLICK_PX));
  });
}

function zoomOut() {
  zoom = null;
  changed();
}

box.addEventListener("pointerdown", ({ clientX }) => (pressedAt = clientX));
box.addEventListener("dblclick", zoomOut);
byId("heights-unzoom").addEventListener("click", zoomOut);
