// The selected channel, or else the summed spectrum: of the column or row that is followed, or of the array.
import { Poll, command } from "./api.js";
import { showCalibration } from "./calibration.js";
import { byId, element, facts, setChildren, setText, showText } from "./dom.js";
import {
  counted,
  decimalsFor,
  duration,
  fixed,
  known,
  lineName,
  moment,
  percent,
  rate,
  sentence,
  statusName,
  statusTone,
  whole,
} from "./format.js";
import { showSpectrum, unzoomSpectrum } from "./spectrum.js";
import { changed, channelNamed, groupSummary, inGroup, select, state } from "./state.js";
import { Timeline, historySpan } from "./timeline.js";

const CHANNEL_PERIOD_MS = 1500,
  SUM_PERIOD_MS = 5000;

const POOR_FIT = {
  channel: "The model does not fit, so do not trust this number.",
  sum: "One width does not describe the sum, as happens when channels differ; take it as a rough figure.",
};

const timeline = new Timeline(byId("history"), byId("history-readout"));
const form = byId("refit"),
  problem = byId("detail-problem");
let live = null,
  liveProblem = null; // the last reply to `histogram`, or why there is none
let refit = null; // such a reply for the operator's own options, shown in place of the live one
let calibration = null;
let formEdited = false;

const pointOf = (row, time) => ({ time, value: row.fwhm_ev, low: row.fwhm_lo_ev, high: row.fwhm_hi_ev });

function askHistogram(options) {
  const enabled = state.channels
    .filter((channel) => !channel.disabled && inGroup(channel))
    .map(({ channel }) => channel);
  return command("histogram", {
    ...(state.selected === null ? { channels: enabled } : { channel: state.selected }),
    ...options,
  });
}

const spectrumPoll = new Poll(SUM_PERIOD_MS, async (wanted) => {
  const reply = await askHistogram().catch((error) => error);
  if (!wanted()) return;
  [live, liveProblem] = reply instanceof Error ? [null, sentence(reply.message)] : [reply, null];
  if (live) timeline.see(pointOf(live.result, live.result.end_time));
  showDetail();
});

// Without a store or a calibration, the panel has less to show, and the trend's note says why.
const pastPoll = new Poll(10000, async (wanted) => {
  const channels = [state.selected];
  const [history, calibrated] = await Promise.all(
    [command("history", { channels, ...historySpan() }), command("calibrate", { channels })].map((reply) =>
      reply.catch(() => null),
    ),
  );
  if (!wanted()) return;
  if (history) {
    const marks = history.marks.filter(({ channel }) => !known(channel) || channel === state.selected);
    timeline.setStored(
      history.results.map((row) => pointOf(row, row.time)),
      marks,
    );
  }
  calibration = calibrated?.calibrations ?? null;
  showDetail();
});

export function pollDetail() {
  if (state.selected !== null && !state.byChannel.has(state.selected)) return;
  spectrumPoll.tick();
  if (state.selected !== null) pastPoll.tick();
}

export function refreshDetail() {
  spectrumPoll.expire();
  pastPoll.expire();
  if (state.link === "open") pollDetail();
}

// After the selection has changed: nothing of the last channel may show under the new one's name.
export function openDetail() {
  live = liveProblem = refit = calibration = null;
  spectrumPoll.periodMs = state.selected === null ? SUM_PERIOD_MS : CHANNEL_PERIOD_MS;
  timeline.clear();
  unzoomSpectrum();
  showText(problem, null);
  setText(byId("copy-link"), "Copy link");
  refreshDetail();
}

// At low counts the interval is lopsided, and a single error would mislead.
function errorText({ fwhm_ev, fwhm_err_ev, fwhm_lo_ev, fwhm_hi_ev }, decimals) {
  const up = fwhm_hi_ev - fwhm_ev,
    down = fwhm_ev - fwhm_lo_ev;
  if (known(fwhm_lo_ev) && known(fwhm_hi_ev) && Math.abs(up - down) > 0.1 * (up + down)) {
    return `+${fixed(up, decimals)} −${fixed(down, decimals)} eV`;
  }
  return known(fwhm_err_ev) ? `± ${fixed(fwhm_err_ev, decimals)} eV` : "eV";
}

function showResult(result, channel) {
  const decimals = decimalsFor(result.fwhm_err_ev),
    status = channel?.disabled ? "disabled" : result.status;
  setText(byId("detail-fwhm"), fixed(result.fwhm_ev, decimals));
  setText(byId("detail-error"), errorText(result, decimals));
  showText(byId("detail-status"), status && statusName(status) + (result.stale ? ", stale" : ""));
  byId("detail-status").dataset.tone = result.stale ? "warn" : statusTone(status);
  const distrust = result.status === "poor_fit" ? POOR_FIT[channel ? "channel" : "sum"] : null;
  const hints = (result.hints ?? []).map((hint) => sentence(hint).replace(/\.?$/, "."));
  showText(byId("detail-hint"), [distrust, ...hints].filter(Boolean).join(" "));
  const tail = (share, tauEv) => share > 0 && `${percent(share)}, ${fixed(tauEv, 1)} eV`;
  setChildren(
    byId("detail-facts"),
    facts([
      ["Tail", tail(result.tail_fraction, result.tail_tau_ev)],
      ["High tail", tail(result.high_tail_fraction, result.high_tail_tau_ev)],
      ["Fitted with", result.neighbours?.map(lineName).join(", ")],
      ["Counts", known(result.counts) && whole(result.counts)],
      ["Rate", channel && known(result.rate_hz) && `${rate(result.rate_hz)} /s`],
      ["Peak", known(result.peak_ev) && `${fixed(result.peak_ev, 2)} eV`],
      [
        "Fit p",
        known(result.p_value) &&
          (result.p_value < 0.001 ? "< 0.001" : fixed(result.p_value, result.p_value < 0.1 ? 3 : 2)),
      ],
      ["Debiased", known(result.fwhm_debiased_ev) && `${fixed(result.fwhm_debiased_ev, 2)} eV`],
    ]),
  );
}

function showRefit() {
  const { settings } = state.status,
    fields = form.elements;
  fields.window_s.placeholder = settings.window;
  if (!formEdited) {
    fields.method.value = settings.method;
    fields.tail.checked = Boolean(settings.tail);
  }
  byId("refit-note").hidden = !refit;
  if (!refit) return;
  const { method, start_time, end_time, tail_fraction_err } = refit.result;
  setText(
    byId("refit-note").firstChild,
    `Refitted once, by ${method}${known(tail_fraction_err) ? " with a tail" : ""}: ` +
      `the ${duration(end_time - start_time)} up to ${moment(end_time)}.`,
  );
}

// A channel's name, and links to its column and row.
function placeParts(channel) {
  const links = ["column", "row"]
    .filter((key) => known(channel[key]))
    .map((key) => element("a", { href: `#${key}=${channel[key]}` }, `${key} ${channel[key]}`));
  return channel.name ? [element("span", {}, channel.name), ...links] : links;
}

function groupParts({ key, value }) {
  const group = groupSummary(key, value);
  const text = group
    ? `sum of ${counted(group.channels, "channel")} · median ${fixed(group.median_fwhm_ev, 2)} eV`
    : "no channels";
  return [element("span", {}, text)];
}

function showTitle(channel) {
  const { selected, group } = state;
  const [key, value] = group ? [group.key, group.value] : ["channel", selected];
  setText(byId("detail-title"), value === null ? "Summed spectrum" : sentence(`${key} ${value}`));
  setChildren(byId("detail-place"), group ? groupParts(group) : channel ? placeParts(channel) : []);
  byId("detail-close").hidden = value === null;
  byId("find").hidden = value !== null;
  byId("spectrum-svg").dataset.name = value === null ? "sum" : `${key}-${value}`;
  byId("history-svg").dataset.name = `${key}-${value}-history`;
}

export function showDetail() {
  if (!state.channels.length) return;
  const isSum = state.selected === null,
    channel = state.byChannel.get(state.selected),
    shown = refit ?? live;
  showTitle(channel);
  byId("channel-only").hidden = !channel;
  showResult(shown?.result ?? {}, channel);
  if (!isSum && !channel) showSpectrum(null, "This channel has sent no events");
  else showSpectrum(shown, shown ? null : (liveProblem ?? "Loading"));
  showText(byId("detail-limit"), shown?.result.limit_text);
  showRefit();
  if (!channel) return;
  setText(byId("disable"), channel.disabled ? "Enable" : "Disable");
  showCalibration(calibration, live?.result);
  timeline.show();
}

// Run an action, and show its error unless another channel has been selected since.
async function act(action) {
  const { selected } = state;
  showText(problem, null);
  try {
    await action(() => selected === state.selected);
  } catch (error) {
    if (selected === state.selected) showText(problem, sentence(error.message));
  }
  changed();
}

function change(cmd, key) {
  return act(async () => {
    await command(cmd, { [key]: [state.selected] });
    refit = null;
    refreshDetail();
  });
}

form.addEventListener("input", () => {
  formEdited = true;
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  const { window_s, method, tail } = form.elements;
  act(async (wanted) => {
    const span = window_s.value && { window_s: window_s.valueAsNumber };
    // Unticked, it is up to the counts, unless the settings rule a tail out.
    const unticked = state.status.settings.auto_terms.includes("tail") && "auto";
    const reply = await askHistogram({ ...span, method: method.value, tail: tail.checked || unticked });
    if (wanted()) refit = reply;
  });
});
byId("refit-undo").addEventListener("click", () => {
  refit = null;
  formEdited = false;
  form.reset();
  form.querySelector("button").focus();
  showDetail();
});
byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  const text = event.target.elements.channel.value.trim(),
    channel = channelNamed(text);
  if (!state.byChannel.has(channel)) return showText(problem, `No channel has the number or name “${text}”.`);
  event.target.reset();
  select(channel);
});
byId("detail-close").addEventListener("click", () => select(null));
byId("disable").addEventListener("click", () =>
  change("configure", state.byChannel.get(state.selected).disabled ? "enable" : "disable"),
);
byId("reset").addEventListener("click", () => {
  setText(byId("reset-title"), `Reset channel ${state.selected}?`);
  byId("reset-dialog").showModal();
});
byId("reset-cancel").addEventListener("click", () => byId("reset-dialog").close());
byId("reset-confirm").addEventListener("click", () => {
  byId("reset-dialog").close();
  change("reset", "channels");
});
byId("copy-link").addEventListener("click", () =>
  act(async () => {
    if (!navigator.clipboard)
      throw new Error(`this browser copies only over HTTPS; the link is ${location.href}`);
    await navigator.clipboard.writeText(location.href);
    setText(byId("copy-link"), "Copied");
  }),
);
addEventListener("spanchange", () => {
  timeline.plot.unzoom();
  refreshDetail();
});
