// A spectrum, its model and the residuals. Dragging zooms both; a double click zooms out.
import { byId, setText } from "./dom.js";
import { fixed, signed, significant, whole } from "./format.js";
import { Plot, histogramPlotter, plainNumber } from "./plot.js";

const upper = new Plot(byId("spectrum")),
  lower = new Plot(byId("residuals"));
const compact = new Intl.NumberFormat("en-US", { notation: "compact" });

// The signed root of a bin's share of the deviance, which unlike (n - m) / √m stays sane in sparse bins.
function residual(count, model) {
  if (!(model > 0)) return null;
  const deviance = 2 * (model - count + (count ? count * Math.log(count / model) : 0));
  return Math.sign(count - model) * Math.sqrt(Math.max(0, deviance));
}

// `histogram` is the reply to that command, or null with a message to show in its place.
export function showSpectrum(histogram, message) {
  if (!histogram?.counts.some(Boolean)) {
    upper.blank(message ?? "No counts in the line's range");
    lower.blank("");
    setText(byId("spectrum-readout"), "");
    return;
  }
  const { low_ev, bin_width_ev, counts, model } = histogram;
  const rows = counts.map((count, i) => [low_ev + (i + 0.5) * bin_width_ev, count, model?.[i] ?? null]);
  const residuals = rows.map(([energy, count, expected]) => [energy, residual(count, expected)]);
  const reach = Math.ceil(residuals.reduce((most, [, value]) => Math.max(most, Math.abs(value)), 3));
  const readout = byId("spectrum-readout"),
    resting = model ? "with the model and its residuals" : "";
  const shared = (other) => ({
    highlightCallback(event, energy, points, i) {
      const fit = model ? `, model ${fixed(model[i], 1)}, ${signed(residuals[i][1], 1)} σ` : "";
      setText(readout, `${fixed(energy, 2)} eV: ${whole(counts[i])}${fit}`);
    },
    unhighlightCallback: () => setText(readout, resting),
    zoomCallback: (low, high) => other.graph.updateOptions({ dateWindow: [low, high] }),
  });
  setText(byId("spectrum-unit"), `Counts per ${significant(bin_width_ev, 4)} eV`);
  if (!byId("spectrum-box").matches(":hover")) setText(readout, resting);
  upper.draw(rows, (colors) => ({
    ...shared(lower),
    labels: ["energy", "counts", "model"],
    colors: [colors.accent, colors.model],
    series: { counts: { plotter: histogramPlotter }, model: { strokeWidth: 0.13 * colors.rem } },
    includeZero: true,
    x: { drawAxis: false },
    y: { axisLabelFormatter: (count) => compact.format(count) },
  }));
  lower.draw(residuals, (colors) => ({
    ...shared(upper),
    labels: ["energy", "residual"],
    colors: [colors.muted],
    plotter: histogramPlotter,
    x: {
      axisLabelFormatter: plainNumber,
      pixelsPerLabel: 3.2 * colors.rem,
    },
    y: {
      valueRange: [-1.5 * reach, 1.5 * reach],
      ticker: () => [-reach, 0, reach].map((v) => ({ v, label: signed(v, 0) })),
    },
  }));
}

export function unzoomSpectrum() {
  upper.unzoom();
  lower.unzoom();
}
