// A dygraph in the page's style.
import { palette } from "./dom.js";
import { fixed, significant } from "./format.js";
import { decimalsOf, roundStep } from "./scale.js";

// The legend sets inline styles, which the page's policy forbids. Each plot has a readout in its place.
Dygraph.PLUGINS.splice(Dygraph.PLUGINS.indexOf(Dygraph.Plugins.Legend), 1);

// Touches are left to the browser, so that a phone can scroll past a plot.
const { mousedown, dblclick, willDestroyContextMyself } = Dygraph.defaultInteractionModel;

export const plainNumber = (value) => significant(value, 8).replace("-", "−");

// A dygraphs ticker: round numbers about `apart` pixels from each other, and never fewer than two.
export const roundTicks = (apart) => (low, high, pixels) => {
  const step = roundStep((high - low) * Math.min(0.2, apart / pixels)),
    ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) {
    ticks.push({ v: i * step, label: fixed(i * step, decimalsOf(step)) });
  }
  return ticks;
};

// Finds places for labels in a few rows of a plot's area. The function returned gives the `left` edge and the
// `row` of a label beside `x`, or null if it would cover an earlier one in every row.
export function labelPlacer(area, rowCount) {
  const rows = Array.from({ length: rowCount }, () => []);
  return (x, width) => {
    const left = x + width > area.x + area.w ? x - width : x;
    const row = rows.findIndex((taken) => taken.every(([from, to]) => left >= to || left + width <= from));
    if (row < 0) return null;
    rows[row].push([left, left + width]);
    return { left, row };
  };
}

// A dygraphs plotter: bins as a filled outline, each centred on its point.
export function histogramPlotter({ drawingContext: context, points, dygraph, color }) {
  const half = points.length > 1 ? (points[1].canvasx - points[0].canvasx) / 2 : 1,
    zero = dygraph.toDomYCoord(0);
  context.save();
  context.beginPath();
  context.moveTo(points[0].canvasx - half, zero);
  for (const { canvasx, canvasy } of points) {
    const y = Number.isFinite(canvasy) ? canvasy : zero;
    context.lineTo(canvasx - half, y);
    context.lineTo(canvasx + half, y);
  }
  context.lineTo(points.at(-1).canvasx + half, zero);
  Object.assign(context, { fillStyle: color, strokeStyle: color, lineWidth: 1, globalAlpha: 0.28 });
  context.fill();
  context.globalAlpha = 0.9;
  context.stroke();
  context.restore();
}

export class Plot {
  constructor(box) {
    this.box = box;
    this.graph = null;
  }

  // `optionsFor` gets the palette. It is asked again for each drawing, as the theme or the size may have changed.
  draw(rows, optionsFor) {
    const colors = palette(),
      { x, y, ...own } = optionsFor(colors);
    const axis = { axisLineColor: colors.line, gridLineColor: colors.line, gridLineWidth: 1 };
    const options = {
      interactionModel: { mousedown, dblclick, willDestroyContextMyself },
      axisLabelFontSize: Math.round(0.95 * colors.rem),
      highlightCircleSize: 0.2 * colors.rem,
      rightGap: 0.3 * colors.rem,
      axes: {
        x: {
          ...axis,
          drawGrid: false,
          pixelsPerLabel: 6 * colors.rem,
          axisLabelWidth: 4.5 * colors.rem,
          ...x,
        },
        y: {
          ...axis,
          axisLineColor: "transparent",
          pixelsPerLabel: 2.2 * colors.rem,
          axisLabelWidth: 2.7 * colors.rem,
          ...y,
        },
      },
      ...own,
    };
    delete this.box.dataset.empty;

    if (!this.box.clientWidth) return;

    // dygraphs does not clear its margins, so a new size needs a new graph.
    const size = [this.box.clientWidth, this.box.clientHeight, colors.rem, devicePixelRatio].join();
    if (size === this.size) {
      this.graph.updateOptions({ ...options, file: rows });
      return;
    }
    const dateWindow = this.graph?.isZoomed("x") ? this.graph.xAxisRange() : null;
    this.graph?.destroy();
    this.graph = new Dygraph(this.box, rows, { dateWindow, ...options });
    this.size = size;
  }

  // Cover the plot with a message.
  blank(message) {
    this.box.dataset.empty = message;
  }

  unzoom() {
    this.graph?.updateOptions({ dateWindow: null }, true);
  }
}
