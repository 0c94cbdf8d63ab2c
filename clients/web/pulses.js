// The selected channel's pulses, calibrated or not.
import { Poll, command } from "./api.js";
import { refreshDetail } from "./detail.js";
import { Choice, byId, setText } from "./dom.js";
import { saveCsv } from "./download.js";
import { duration, known, lineName, percent, sentence, significant, whole } from "./format.js";
import { onHeightsClick, showHeights, unzoomHeights, wholeRange, zoomedRange } from "./heights.js";
import { attachNaming, nameBetween, namedPeaks, offerLines, resetNaming, showNaming } from "./naming.js";
import { findPeak, quantile } from "./peaks.js";
import { showScatters } from "./scatter.js";
import { changed, state } from "./state.js";

const PERIOD_MS = 5000;
const SAME_LINE = 6e-4; // a peak of energies this near to a known line is named after it
const LISTS = ["time", "height_raw", "height_corrected", "baseline", "residual", "phase", "energy_ev", "cut"];

const card = byId("pulses-card"),
  spectrum = byId("heights-box"),
  band = new Choice("pulses-band", changed);
let pulses = null,
  message = "";
let drawn = [];

// Lines of the calibration, the strongest first; for energies, the known lines that have a peak.
function namesOf(kept, calibration, lines) {
  if (calibration) {
    const sign = calibration.inverted ? -1 : 1;
    return [...calibration.lines]
      .sort((a, b) => b.photons - a.photons)
      .map(({ name, height, energy_ev }) => ({
        at: sign * height,
        energy_ev,
        text: name ? lineName(name) : `${significant(energy_ev, 6)} eV`,
      }));
  }
  const hasPeak = ({ peak_ev }) => {
    const near = SAME_LINE * peak_ev;
    return Math.abs(findPeak(kept, peak_ev - near, peak_ev + near)?.top - peak_ev) < near;
  };
  return lines
    .filter(hasPeak)
    .map(({ name, peak_ev }) => ({ at: peak_ev, energy_ev: peak_ev, text: lineName(name) }));
}

// The heights that the measured line takes up, before correction too; or else those of the strongest peak.
function lineRange({ reply, heights, kept, names }, line) {
  const at = names.find(({ energy_ev }) => energy_ev === line.peak_ev)?.at;
  const near = known(at) ? [-1, 1].map((side) => at + side * 0.002 * Math.abs(at)) : [-Infinity, Infinity];
  const peak = findPeak(kept, ...near);
  if (!peak) return null;
  const [low, high] = [peak.middle - peak.reach, peak.middle + peak.reach];
  const raw = Float64Array.from(
    reply.height_raw.filter((one, i) => known(one) && !reply.cut[i] && heights[i] >= low && heights[i] <= high),
  ).sort();
  const ends = raw.length ? [low, high, quantile(raw, 0.01), quantile(raw, 0.99)] : [low, high];
  return [Math.min(...ends) - 0.3 * peak.reach, Math.max(...ends) + 0.3 * peak.reach];
}

function digest(reply, calibrations, lines) {
  const energies = reply.height === "energy",
    calibration = energies ? null : calibrations[0];
  const heights = reply.height_raw.map((raw, i) => reply.height_corrected[i] ?? raw ?? reply.energy_ev[i]);

  // Pulses of an earlier gain would put each line in the spectrum twice.
  const since = Math.min(Number(calibration?.since_ns ?? 0) / 1e9, reply.time.at(-1));
  const sorted = (keep) =>
    Float64Array.from(heights.filter((_, i) => reply.time[i] >= since && keep(reply.cut[i]))).sort();
  const kept = sorted((cut) => !cut);
  const taken = {
    reply,
    calibration,
    since,
    heights,
    kept,
    cut: sorted((cut) => cut),
    all: sorted(() => true),
    whole: heights.every(Number.isInteger),
    what: energies ? "Energy, eV" : reply.height_corrected.some(known) ? "Corrected height" : "Raw height",
    names: namesOf(kept, calibration, lines),
  };
  return { ...taken, lineRange: lineRange(taken, lines[0]) };
}

const poll = new Poll(PERIOD_MS, async (wanted) => {
  const channel = state.selected;
  try {
    const { calibrations } = await command("calibrate", { channels: [channel] });
    const [reply, { lines }] = await Promise.all([command("pulses", { channel }), command("lines")]);
    if (!wanted()) return;
    [pulses, message] = [digest(reply, calibrations, lines), "No pulses are kept"];
    offerLines(lines);
  } catch (error) {
    if (!wanted()) return;
    [pulses, message] = [null, sentence(error.message)];
  }
  changed();
});

export function pollPulses() {
  if (state.link === "open" && state.byChannel.has(state.selected)) poll.tick();
}

export function openPulses() {
  [pulses, message] = [null, "Loading"];
  byId("pulses-figure").prepend(spectrum);
  unzoomHeights();
  resetNaming();
  poll.expire();
  pollPulses();
}

function summary({ reply: { time }, cut, all }) {
  const span = time.length > 1 ? ` over ${duration(time.at(-1) - time[0])}` : "",
    share = cut.length / all.length;
  return `the last ${whole(time.length)}${span}${share > 0 ? `, ${percent(share)} cut` : ""}`;
}

export function showPulses() {
  const channel = state.byChannel.get(state.selected);
  card.hidden = !channel;
  if (!channel) return;

  // With no line to show, the channel's own panel has the whole spectrum. It stays there once a number comes.
  const panel = byId("heights-place");
  if (["uncalibrated", "no_line"].includes(channel.status) && !panel.contains(spectrum)) panel.append(spectrum);
  setText(byId("pulses-title"), `Pulses of channel ${channel.channel}`);
  setText(byId("pulses-count"), pulses ? summary(pulses) : "");
  for (const part of ["pulses", "heights"])
    byId(`${part}-svg`).dataset.name = `channel-${channel.channel}-${part}`;
  showNaming();

  // Thousands of dots are not painted again for each sweep.
  const zoom = zoomedRange(),
    named = namedPeaks(),
    sizes = [card.clientWidth, spectrum.clientWidth, devicePixelRatio].join(),
    theme = document.documentElement.dataset.theme;
  const inputs = [pulses, message, zoom, band.value, JSON.stringify(named), theme, sizes];
  if (inputs.every((input, i) => input === drawn[i])) return;
  drawn = inputs;
  band.group.hidden = Boolean(zoom) || !pulses?.lineRange;
  byId("scatters").hidden = !pulses?.all.length;
  byId("pulses-key").hidden = !pulses?.cut.length;
  const fresh = named.length > 0 && (named.length === 1 || pulses?.calibration?.state !== "user");
  showHeights(pulses, fresh ? named : pulses?.names, message);
  if (!pulses?.all.length) return;
  const range = zoom ?? (band.value === "line" ? pulses.lineRange : null) ?? wholeRange(pulses.all);
  showScatters(pulses, range);
}

attachNaming({
  kept: () => pulses.kept,
  calibration: () => pulses?.calibration,
  async reload() {
    await poll.now();
    refreshDetail();
  },
});
onHeightsClick(nameBetween);
addEventListener("repaint", () => (drawn = []));
byId("pulses-csv").addEventListener("click", () => {
  const { reply } = pulses ?? {};
  if (!reply) return;
  const rows = reply.time.map((_, i) => LISTS.map((key) => reply[key][i]));
  saveCsv(`channel-${reply.channel}-pulses`, LISTS, rows);
});
