// A channel's own filter: the resolution that its noise allows, its average pulse and its noise spectrum.
import { Poll, command } from "./api.js";
import { byId, facts, setChildren, setText } from "./dom.js";
import { counted, fixed, known, moment, sentence, significant, whole, withError } from "./format.js";
import { Plot } from "./plot.js";
import { addQuantity } from "./quantities.js";
import { Scale } from "./scale.js";
import { changed, state } from "./state.js";

const pulsePlot = new Plot(byId("filter-pulse")),
  noisePlot = new Plot(byId("filter-noise"));
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const KINDS = {
  clean: "clean",
  pile_up: "piled up",
  saturated: "saturated",
  slipped: "slipped",
  empty: "empty",
  short: "short",
  unfiltered: "unfiltered",
  held: "waiting",
};
const NOISE = { residuals: "residuals", empty_records: "empty records", noise_run: "noise records" };
let filter = null,
  asked = null;

const hasFilters = () => state.status.sources.some(({ records }) => records);
const ratioOf = ({ fwhm_ev, predicted_fwhm_ev }) =>
  known(fwhm_ev) && known(predicted_fwhm_ev) ? fwhm_ev / predicted_fwhm_ev : null;

addQuantity({
  key: "predicted_fwhm_ev",
  label: "Predicted",
  scale: new Scale("Predicted FWHM, eV"),
  offered: hasFilters,
  describe: ({ predicted_fwhm_ev }) =>
    known(predicted_fwhm_ev) && `${fixed(predicted_fwhm_ev, 2)} eV from noise alone`,
});
addQuantity({
  key: "over_predicted",
  label: "Excess",
  scale: new Scale("FWHM over predicted"),
  offered: hasFilters,
  read: ratioOf,
});

export const filterPoll = new Poll(10000, async (wanted) => {
  if (state.selected === null || !hasFilters()) return;
  const reply = await command("filter", { channel: state.selected }).catch(() => null);
  if (!wanted()) return;
  filter = reply;
  changed();
});

function drawPlots({ average_pulse, presamples, sample_period_s, frequency_hz, noise_psd }) {
  const style = (colors) => ({ labels: ["x", "y"], colors: [colors.accent], strokeWidth: 0.11 * colors.rem });
  const readout = (id, describe) => ({
    highlightCallback: (event, x, points) => setText(byId(id), describe(x, points[0].yval)),
    unhighlightCallback: () => setText(byId(id), ""),
  });
  pulsePlot.draw(
    average_pulse.map((value, i) => [1000 * (i - presamples) * sample_period_s, value]),
    (colors) => ({
      ...style(colors),
      ...readout("filter-pulse-readout", (ms, value) => `${fixed(ms, 3)} ms: ${fixed(value, 1)}`),
      x: { pixelsPerLabel: 3.2 * colors.rem },
      y: { axisLabelFormatter: (value) => compact.format(value) },
    }),
  );
  // dygraphs labels a logarithmic axis unevenly, so this one gets a label at each power of ten.
  const decades = (low, high) =>
    Array.from({ length: 13 }, (_, power) => ({ v: 10 ** power, label: compact.format(10 ** power) })).filter(
      ({ v }) => v >= low && v <= high,
    );
  noisePlot.draw(
    noise_psd.map((density, i) => [frequency_hz[i], Math.sqrt(density)]),
    (colors) => ({
      ...style(colors),
      ...readout("filter-noise-readout", (hz, value) => `${whole(hz)} Hz: ${value.toPrecision(3)}`),
      x: { logscale: true, ticker: decades },
      y: { logscale: true, axisLabelFormatter: (value) => significant(value, 2) },
    }),
  );
}

function factsOf(channel) {
  const { learned_from: from, noise_lines, records } = filter;
  const kinds = Object.entries(KINDS).filter(([kind]) => records[kind]);
  return facts([
    ["Measured", known(channel.fwhm_ev) && `${withError(channel.fwhm_ev, channel.fwhm_err_ev)} eV`],
    ["From noise alone", known(channel.predicted_fwhm_ev) && `${fixed(channel.predicted_fwhm_ev, 2)} eV`],
    ["Learned", from && `${moment(from.end_time)}, from ${counted(from.pulses, "pulse")}`],
    ["Noise from", from && `${whole(from.noise_records)} ${NOISE[from.noise]}`],
    ["In the noise", noise_lines?.map(({ name }) => name).join(", ")],
    ["Records", kinds.map(([kind, word]) => `${whole(records[kind])} ${word}`).join(", ")],
  ]);
}

export function showFilter() {
  const channel = state.byChannel.get(state.selected);
  // A new prediction means a new filter or a first calibration.
  const now = `${state.selected} ${known(channel?.predicted_fwhm_ev)}`;
  if (now !== asked) {
    asked = now;
    filterPoll.now();
  }
  const shown = Boolean(channel) && filter?.channel === state.selected;
  byId("filter").hidden = !shown;
  if (!shown) return;
  const predicted = channel.predicted_fwhm_ev;
  setText(
    byId("filter").querySelector(".aside"),
    filter.hint ? "learning" : known(predicted) ? `${fixed(predicted, 2)} eV from noise alone` : "learned",
  );
  if (!byId("filter").open) return;
  setChildren(byId("filter-facts"), factsOf(channel));
  if (filter.average_pulse) drawPlots(filter);
  else for (const plot of [pulsePlot, noisePlot]) plot.blank(sentence(filter.hint ?? "no filter yet"));
}

byId("filter").addEventListener("toggle", changed);
