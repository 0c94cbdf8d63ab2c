// A scan: the FWHM at each step for what is selected, the best step, and how long the open one needs.
import { Poll, command } from "./api.js";
import { byId, element, setChildren, setText, showText } from "./dom.js";
import { saveCsv } from "./download.js";
import { duration, fixed, known, moment, sentence, whole, withError } from "./format.js";
import { addQuantity } from "./quantities.js";
import { scales } from "./scale.js";
import { changed, inGroup, state } from "./state.js";
import { paintSteps } from "./steps_plot.js";

const USUAL_STEPS = 12, // how far back it looks, unless the operator chooses
  MOST_OFFERED = 200,
  MOST_RESULTS = 6000; // more are not fetched just to be drawn faintly

const from = byId("steps-from"),
  precision = byId("steps-precision"),
  problem = byId("steps-problem");
let offered = [], // the steps that the scan can start from
  chosenStart = null;
let ofArray = null,
  ofSelection = null, // replies to `scan`
  selectionAsked = null;
let bests = new Map(); // by channel

const selection = () => JSON.stringify([state.selected, state.group]);
const firstShown = () =>
  offered.find(({ start_time }) => start_time === chosenStart) ?? offered.at(-USUAL_STEPS) ?? offered[0];

function selectedChannels() {
  if (state.selected !== null) return state.byChannel.has(state.selected) ? [state.selected] : [];
  return state.group && state.channels.filter(inGroup).map(({ channel }) => channel);
}

const span = () => ({ start_time: firstShown().start_time, by_label: true });

function ask(channels) {
  const results = (channels ?? state.channels).length * (offered.length - offered.indexOf(firstShown()));
  return command("scan", {
    ...span(),
    ...(channels && { channels }),
    ...(precision.checkValidity() && precision.value && { precision_ev: precision.valueAsNumber }),
    results: results <= MOST_RESULTS,
  });
}

export const stepsPoll = new Poll(5000, async (wanted) => {
  if (state.status.store.state === "off") return;
  try {
    const asked = (selectionAsked = selection());
    const { steps } = await command("scan", { channels: [state.channels[0].channel], results: false });
    if (!wanted()) return;
    offered = steps.slice(-MOST_OFFERED);
    const channels = selectedChannels();
    const replies = await Promise.all(offered.length ? [ask(null), channels?.length ? ask(channels) : null] : []);
    if (!wanted()) return;
    ofArray = replies[0] ?? null;
    ofSelection = { asked, scan: channels ? replies[1] : ofArray };
    bests = new Map(ofArray?.best.map((best) => [best.channel, best]));
    showText(problem, null);
  } catch (error) {
    if (!wanted()) return;
    showText(problem, sentence(error.message));
  }
  changed();
});

const labels = () => ofArray?.steps.map(({ label }) => label) ?? [];

// Steps come in an order, so their colours do too.
function colorOf(index) {
  const { shades } = scales.fwhm_ev;
  return shades[Math.round((index / Math.max(1, ofArray.steps.length - 1)) * (shades.length - 1))];
}

function bestText({ label, fwhm_ev, fwhm_err_ev, confidence, tied }) {
  const rivals = tied.length > 3 ? `${tied.length} other steps` : tied.join(", ");
  return (
    `${label}: ${withError(fwhm_ev, fwhm_err_ev)} eV` +
    (known(confidence) ? `, ${fixed(100 * confidence, 0)}% sure` : ", with no rival") +
    (tied.length ? `; cannot be told from ${rivals}` : "")
  );
}

addQuantity({
  key: "best_step",
  label: "Best step",
  offered: () => labels().length > 1,
  scale: {
    name: "Best step",
    fit() {},
    color: colorOf,
    keys: () =>
      ofArray.steps.flatMap(({ label, best_for }, i) => (best_for ? [[colorOf(i), `${label} (${whole(best_for)})`]] : [])),
  },
  read({ channel }) {
    const index = ofArray.steps.findIndex(({ label }) => label === bests.get(channel)?.label);
    return index < 0 ? null : index;
  },
  describe: ({ channel }) => known(bests.get(channel)?.fwhm_ev) && `Best at ${bestText(bests.get(channel))}`,
});

function pointsOf(scan, single) {
  const best = scan.best_array;
  return scan.steps.map(({ label, results, median_fwhm_ev }) => {
    const own = single ? results[0] : null;
    return {
      label,
      value: median_fwhm_ev,
      low: own?.fwhm_lo_ev,
      high: own?.fwhm_hi_ev,
      color: colorOf(Math.max(0, labels().indexOf(label))),
      poor: own?.status === "poor_fit",
      best: label === best.label,
      tied: best.tied.includes(label),
    };
  });
}

function linesOf({ steps }) {
  const lines = new Map();
  steps.forEach(({ results }, i) => {
    for (const { channel, fwhm_ev } of results) {
      if (!lines.has(channel)) lines.set(channel, Array(steps.length).fill(null));
      lines.get(channel)[i] = fwhm_ev;
    }
  });
  return [...lines.values()];
}

function showBest({ steps, best_array: best }, single) {
  const ranked = steps.length > 1 && known(best.fwhm_ev),
    flattered = ranked && best.expected_fwhm_ev - best.fwhm_ev >= 0.01;
  const caution = ` The least of several reads low: expect ${fixed(best.expected_fwhm_ev, 2)} eV.`;
  showText(
    byId("steps-best"),
    ranked ? `Best${single ? "" : " on average"} at ${bestText(best)}.${flattered ? caution : ""}` : null,
  );
}

function showOpen(scan, single) {
  const open = scan?.steps.find((step) => step.open),
    waitS = open?.seconds_to_precision;
  byId("steps-open").hidden = !open;
  if (!open) return;
  setText(byId("steps-open-label"), `${open.label} is open. ${single ? "This" : "The median"} channel at ±`);
  setText(
    byId("steps-wait"),
    waitS > 0 ? `in about ${duration(Math.ceil(waitS))}` : waitS === 0 ? "reached" : "not in sight yet",
  );
}

export function showSteps() {
  if (selectionAsked !== null && selectionAsked !== selection()) stepsPoll.now();
  byId("steps-card").hidden = !ofArray;
  if (!ofArray) return;
  const single = state.selected !== null,
    scan = ofSelection.asked === selection() ? ofSelection.scan : null;
  const subject = state.group ? `${state.group.key} ${state.group.value}` : "the array";
  setText(byId("steps-subject"), `${single ? `channel ${state.selected}` : `median of ${subject}`}, eV`);
  setChildren(
    from,
    offered.map(({ label, start_time }) =>
      element("option", { value: start_time }, `from ${moment(start_time)} ${label.slice(0, 30)}`),
    ),
  );
  if (offered.length && document.activeElement !== from) from.value = firstShown().start_time;
  paintSteps(byId("steps"), scan ? pointsOf(scan, single) : [], scan && !single ? linesOf(scan) : []);
  if (scan) showBest(scan, single);
  else showText(byId("steps-best"), null);
  showOpen(scan, single);
}

from.addEventListener("change", () => {
  chosenStart = Number(from.value);
  stepsPoll.now();
});
precision.addEventListener("change", () => stepsPoll.now());
byId("steps-csv").addEventListener("click", async () => {
  const keys = ["channel", "status", "fwhm_ev", "fwhm_err_ev", "counts"];
  try {
    const { steps } = await command("scan", span());
    const rows = steps.flatMap(({ label, results }) =>
      results.map((result) => [label, ...keys.map((key) => result[key]), label === bests.get(result.channel)?.label]),
    );
    saveCsv("steps", ["label", ...keys, "best"], rows);
  } catch (error) {
    showText(problem, sentence(error.message));
  }
});
