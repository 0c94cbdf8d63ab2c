// Height against time, baseline and arrival time, before and after correction.
import { byId, element, setText } from "./dom.js";
import { known } from "./format.js";
import { quantile } from "./peaks.js";
import { Plot, roundTicks } from "./plot.js";

const DOTS_PER_FILL = 250; // so that crowded places grow darker
const WILD_SHARE = 0.005;

const columns = [
  ["time", "time"],
  ["baseline", "baseline"],
  ["phase", "arrival time"],
].map(([key, name]) => {
  const box = byId("scatters").appendChild(element("div"));
  const panels = ["before", "after"].map((when) => {
    const caption = element("p", { class: "caption" }),
      area = element("div", { class: "plot", role: "img", "aria-label": `Height against ${name}, ${when}` });
    return { box: box.appendChild(element("div", {}, caption, area)), caption, plot: new Plot(area) };
  });
  return { key, name, box, panels };
});

// Cut pulses are crosses, so that they differ in more than colour.
function paintDots({ drawingContext: context, dygraph: graph }, dots, colors) {
  const size = colors.rem * (dots.length > 3000 ? 0.11 : dots.length > 300 ? 0.15 : 0.22);
  context.save();
  Object.assign(context, { fillStyle: colors.accent, strokeStyle: colors.model, lineWidth: 1 });
  for (const cut of [false, true]) {
    const some = dots.filter((dot) => dot.cut === cut),
      fills = Math.ceil(some.length / DOTS_PER_FILL);
    context.globalAlpha = cut ? 0.8 : 0.55;
    for (let first = 0; first < fills; first++) {
      context.beginPath();
      for (let i = first; i < some.length; i += fills) {
        const [x, y] = graph.toDomCoords(some[i].x, some[i].y);
        if (!cut) context.rect(x - size / 2, y - size / 2, size, size);
        for (const arm of cut ? [-size, size] : []) {
          context.moveTo(x - size, y - arm);
          context.lineTo(x + size, y + arm);
        }
      }
      if (cut) context.stroke();
      else context.fill();
    }
  }
  context.restore();
}

function rangeOf(key, values) {
  const sorted = Float64Array.from(values).sort(),
    wild = key === "time" ? 0 : WILD_SHARE;
  const [low, high] = [quantile(sorted, wild), quantile(sorted, 1 - wild)];
  const margin = (key === "time" ? 0.01 : 0.2) * (high - low) || 1;
  return [low - margin, high + margin];
}

function showPanel(plot, key, dots, across, up) {
  const inside = dots.filter(({ x }) => x >= across[0] && x <= across[1]);
  const rows = across.map((x, i) => [key === "time" ? new Date(x) : x, up[i]]);
  plot.draw(rows, (colors) => ({
    labels: [key, "height"],
    plotter: (event) => paintDots(event, inside, colors),
    interactionModel: {},
    highlightCircleSize: 0,
    x: key === "time" ? { pixelsPerLabel: 4.5 * colors.rem } : { ticker: roundTicks(3.5 * colors.rem) },
    y: { valueRange: up, ticker: roundTicks(1.7 * colors.rem), axisLabelWidth: 3.2 * colors.rem },
  }));
}

// `reply` is that to `pulses`, and `up` the range of heights to show. Pulses before `since` had another gain,
// and show only against time.
export function showScatters({ reply, since }, up) {
  const energies = reply.height === "energy";
  const heights = [energies ? reply.energy_ev : reply.height_raw, reply.height_corrected];
  const titles = [energies ? "Energy" : "Raw height", "Corrected height"];

  // All are laid out before any is drawn, as a plot takes the size that it finds.
  for (const { key, box, panels } of columns) {
    box.hidden = !reply[key].some((value) => known(value) && (key === "time" || value !== reply[key][0]));
    panels[1].box.hidden = !heights[1].some(known);
  }
  for (const { key, name, panels } of columns.filter(({ box }) => !box.hidden)) {
    const dots = heights.map((values) =>
      values
        .map((y, i) => ({ x: reply[key][i], y, cut: reply.cut[i] }))
        .filter((_, i) => key === "time" || reply.time[i] >= since)
        .filter(({ x, y }) => known(x) && known(y) && y >= up[0] && y <= up[1])
        .map((dot) => (key === "time" ? { ...dot, x: 1000 * dot.x } : dot)),
    );
    const kept = dots[0].filter(({ cut }) => !cut),
      across = rangeOf(key, (kept.length && key !== "time" ? kept : dots[0]).map(({ x }) => x));
    panels.forEach(({ box, caption, plot }, i) => {
      setText(caption, `${titles[i]} against ${name}`);
      if (box.hidden) return;
      if (dots[0].length) showPanel(plot, key, dots[i], across, up);
      else plot.blank("No pulses at these heights");
    });
  }
}
