// Adding a mark, and comparing the resolution before and after one.
import { command } from "./api.js";
import { refreshDetail } from "./detail.js";
import { byId, channelLink, element, setChildren, showText } from "./dom.js";
import {
  counted,
  decimalsFor,
  duration,
  fixed,
  known,
  moment,
  sentence,
  signed,
  statusName,
} from "./format.js";
import { colorByChange } from "./map.js";
import { changed, eventClock, state } from "./state.js";
import { trendPoll } from "./trend.js";

const MOST_LISTED = 50,
  MOST_NAMED = 8;
const SAME_CHANGE_S = 10; // marks this close belong to one change
const CHANCE = 0.05; // of calling noise a change

const form = byId("mark"),
  problem = byId("marks-problem"),
  box = byId("comparison");

export function showMarks() {
  const newest = [...state.marks].sort((a, b) => b.time - a.time).slice(0, MOST_LISTED);
  const windowStart = eventClock() - state.status.settings.window;
  setChildren(
    byId("marks"),
    newest.map(({ time, text }) =>
      element(
        "li",
        {},
        element("time", {}, moment(time)),
        element("div", {}, text),
        time < windowStart
          ? element("span", { class: "hint" }, "before the window")
          : element(
              "button",
              { value: time, "data-text": text, "aria-label": `Compare before and after ${text}` },
              "Compare",
            ),
      ),
    ),
  );
}

function describeSum({ before, after, change_ev, change_err_ev, significance, p_value }) {
  if (!known(change_ev)) {
    return [
      element(
        "p",
        {},
        `No comparison. Before the mark: ${statusName(before.status)}. After it: ${statusName(after.status)}.`,
      ),
    ];
  }
  const decimals = decimalsFor(change_err_ev),
    real = p_value < CHANCE;
  const verdict = !real ? "No significant change" : change_ev < 0 ? "Better" : "Worse";
  const span = ({ start_time, end_time }) => duration(end_time - start_time);
  return [
    element(
      "p",
      { class: "figure" },
      `${fixed(before.fwhm_ev, decimals)} → ${fixed(after.fwhm_ev, decimals)} `,
      element("small", {}, "eV"),
    ),
    element(
      "p",
      {},
      element("strong", { "data-tone": !real ? "" : change_ev < 0 ? "good" : "bad" }, verdict),
      `: ${signed(change_ev, decimals)} ± ${fixed(change_err_ev, decimals)} eV, ${fixed(Math.abs(significance), 1)} σ`,
    ),
    element("p", { class: "hint" }, `The summed spectrum, ${span(before)} before and ${span(after)} after.`),
    [before, after].some(({ status }) => status === "poor_fit") &&
      element("p", { "data-tone": "warn" }, "The model fits the sum poorly, so its error is too small."),
  ];
}

// Among a thousand channels some always look changed, so the chance is shared out among them (Bonferroni).
function describeChannels(results) {
  const compared = results.filter(({ p_value }) => known(p_value));
  const moved = compared
    .filter(({ p_value }) => p_value < CHANCE / compared.length)
    .sort((a, b) => Math.abs(b.significance) - Math.abs(a.significance));
  if (compared.length < 2) return [];
  if (!moved.length)
    return [
      element("p", {}, `None of the ${counted(compared.length, "channel")} changed significantly by itself.`),
    ];
  return [
    ["better", -1],
    ["worse", 1],
  ].map(([word, sign]) => {
    const some = moved.filter(({ change_ev }) => Math.sign(change_ev) === sign);
    const links = some
      .slice(0, MOST_NAMED)
      .flatMap(({ channel }) => [channelLink(channel, String(channel)), " "]);
    return (
      some.length > 0 &&
      element(
        "p",
        {},
        `${counted(some.length, "channel")} ${word}:`,
        ...links,
        some.length > MOST_NAMED && "…",
      )
    );
  });
}

// No further than the nearest other mark, or its change would be taken for this one's.
function spanAround(time) {
  const gaps = state.marks.map((mark) => Math.abs(mark.time - time)).filter((gap) => gap > SAME_CHANGE_S);
  return Math.min(state.status.settings.window, ...gaps);
}

async function compare(time, text) {
  const { sum, results } = await command("compare", { time, span_s: spanAround(time) });
  const close = element("button", { "aria-label": "Close the comparison" }, "×");
  close.addEventListener("click", () => {
    box.hidden = true;
    state.changes = null;
    changed();
  });
  const title = element("div", { class: "head" }, element("h2", {}, text), close);
  box.replaceChildren(...[title, ...describeSum(sum), ...describeChannels(results)].filter(Boolean));
  box.hidden = false;
  state.changes = new Map(results.map(({ channel, change_ev }) => [channel, change_ev]));
  if (results.some(({ change_ev }) => known(change_ev))) colorByChange();
  changed();
}

async function addMark() {
  await command("mark", { text: form.elements.text.value });
  form.reset();
  refreshDetail();
  await trendPoll.now();
}

let busy = false;

async function act(action) {
  if (busy) return;
  busy = true;
  showText(problem, null);
  await action().catch((error) => showText(problem, sentence(error.message)));
  busy = false;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  act(addMark);
});
byId("marks").addEventListener("click", ({ target }) => {
  if (target.matches("button")) act(() => compare(Number(target.value), target.dataset.text));
});
