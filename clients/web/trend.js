// The array's median over time. Its history also brings the marks.
import { Poll, command } from "./api.js";
import { Choice, byId, setText } from "./dom.js";
import { known, sentence } from "./format.js";
import { changed, eventClock, state } from "./state.js";
import { Timeline, historySpan } from "./timeline.js";

const timeline = new Timeline(byId("trend"), byId("trend-readout"));
const pointOf = (row, time) => ({
  time,
  value: row.median_fwhm_ev,
  low: row.q25_fwhm_ev,
  high: row.q75_fwhm_ev,
});

export const trendPoll = new Poll(10000, async (wanted) => {
  try {
    const { array, marks } = await command("history", { channels: [], ...historySpan() });
    if (!wanted()) return;
    state.marks = marks.filter(({ channel }) => !known(channel));
    timeline.setStored(
      array.map((row) => pointOf(row, row.time)),
      state.marks,
    );
    setText(byId("trend-note"), "");
  } catch (error) {
    if (wanted())
      setText(
        byId("trend-note"),
        `${sentence(error.message)}. New points are only those that this page sees.`,
      );
  }
  changed();
});

const span = new Choice("trend-span", () => {
  state.spanS = Number(span.value);
  timeline.plot.unzoom();
  trendPoll.now();
  dispatchEvent(new Event("spanchange"));
});

export function showTrend() {
  if (!state.array.stale) timeline.see(pointOf(state.array, eventClock()));
  timeline.show();
}
