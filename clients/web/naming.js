// Setting the user's own scale, by naming peaks of the whole spectrum.
import { command } from "./api.js";
import { byId, element, setText, showText } from "./dom.js";
import { fixed, known, lineName, sentence } from "./format.js";
import { findPeak } from "./peaks.js";
import { changed, state } from "./state.js";

const OTHER = "other";

const form = byId("naming"),
  problem = byId("naming-problem"),
  { line: lineChoice, energy } = form.elements;
let lines = [],
  points = []; // peaks, each with its `energy_ev` and `text`
let wanted = null; // whether the operator has asked to name peaks, or to stop
let busy = false,
  page = null;

// `host` has kept(), the sorted heights; calibration(); and reload(), which brings both up to date.
export function attachNaming(host) {
  page = host;
}

// The reply to `lines`. The first is the one that is measured.
export function offerLines(offered) {
  if (JSON.stringify(offered) === JSON.stringify(lines)) return;
  lines = offered;
  const sorted = [...lines].sort((a, b) => a.peak_ev - b.peak_ev);
  lineChoice.replaceChildren(
    ...sorted.map(({ name, peak_ev }) =>
      element("option", { value: name }, `${lineName(name)}, ${fixed(peak_ev, 1)} eV`),
    ),
    element("option", { value: OTHER }, "another energy"),
  );
  suggest();
}

// First the measured line, then its K-beta.
function suggest() {
  const free = lines.filter(({ peak_ev }) => !points.some(({ energy_ev }) => energy_ev === peak_ev));
  const partner = free.find(({ name }) => name === lines[0].name.replace("Alpha", "Beta"));
  lineChoice.value = (free[0] === lines[0] ? free[0] : partner)?.name ?? OTHER;
  energy.value = "";
}

export function resetNaming() {
  [points, wanted] = [[], null];
  showText(problem, null);
  suggest();
}

// A stray click must not replace a scale that works, so a calibrated channel has to be asked first.
const isNaming = () =>
  Boolean(state.rights?.may_change && page.calibration()) && (wanted ?? page.calibration().state === "none");

export const namedPeaks = () => points.map(({ top, text }) => ({ at: top, text, pending: true }));

async function act(action) {
  const { selected } = state;
  if (busy) return;
  busy = true;
  showText(problem, null);
  changed();
  await action(selected).catch((error) => {
    if (selected === state.selected) showText(problem, sentence(error.message));
  });
  busy = false;
  changed();
}

// Drift blurs a peak until there is a scale, so the points are set twice: by the peaks' middles, and then by
// their tops once the daemon has learned the corrections.
async function setScale(channel, named) {
  const send = (peaks, key) =>
    command("calibrate", { channels: [channel], points: peaks.map((peak) => [peak[key], peak.energy_ev]) });
  await send(named, "middle");
  if (channel !== state.selected) return;
  [points, wanted] = [named, true];
  suggest();
  await page.reload();
  if (channel !== state.selected) return;
  points = named.map((peak) => ({
    ...peak,
    ...findPeak(page.kept(), peak.middle - peak.reach, peak.middle + peak.reach),
  }));
  await send(points, "top");
  await page.reload();
}

export function nameBetween(low, high) {
  if (!isNaming()) return;
  act(async (channel) => {
    const line = lines.find(({ name }) => name === lineChoice.value),
      energy_ev = line?.peak_ev ?? energy.valueAsNumber;
    const peak = findPeak(page.kept(), low, high);
    if (!known(energy_ev)) throw new Error("first choose the peak's line, or give its energy");
    if (!peak) throw new Error("no peak stands out there; click nearer to one, or wait for more pulses");
    const others = points.filter(
      (point) => point.energy_ev !== energy_ev && Math.abs(point.middle - peak.middle) > point.reach,
    );
    const named = [...others, { ...peak, energy_ev, text: line ? lineName(line.name) : `${energy_ev} eV` }];
    if (named.length > 1) return setScale(channel, named);
    points = named;
    suggest();
  });
}

export function showNaming() {
  const naming = isNaming(),
    calibration = page.calibration();
  form.hidden = !naming;
  energy.parentElement.hidden = lineChoice.value !== OTHER;
  byId("heights").classList.toggle("naming", naming);
  const prompt = `Click ${points.length ? "the next" : "a"} peak to name it`;
  setText(byId("naming-prompt"), busy ? "Working…" : prompt);
  setText(byId("naming-done"), points.length > 1 ? "Done" : "Cancel");
  byId("naming-lone").hidden = points.length !== 1;
  byId("naming-start").hidden = naming || !calibration;
  byId("naming-forget").hidden = calibration?.state !== "user";
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", changed);
for (const [id, naming] of [
  ["naming-start", true],
  ["naming-done", false],
]) {
  byId(id).addEventListener("click", () => {
    resetNaming();
    wanted = naming;
    changed();
  });
}
byId("naming-lone").addEventListener("click", () => act((channel) => setScale(channel, points)));
byId("naming-forget").addEventListener("click", () =>
  act(async (channel) => {
    await command("calibrate", { channels: [channel], relearn: true });
    resetNaming();
    await page.reload();
  }),
);
