// Adding a mark, and comparing the resolution before and after one.
import { command } from "./api.js";
import { refreshDetail } from "./detail.js";
import { byId, channelLink, element, setChildren, showText } from "./dom.js";
import { counted, decimalsFor, duration, fixed, known, moment, sentence, signed } from "./format.js";
import { colorBy } from "./quantities.js";
import { changed, state } from "./state.js";
import { stepsPoll } from "./steps.js";
import { trendPoll } from "./trend.js";

const MOST_LISTED = 50,
  MOST_NAMED = 8;
const VERDICTS = {
  better: ["Better", "good"],
  worse: ["Worse", "bad"],
  no_clear_change: ["No clear change", ""],
};
const CHANCE_AT_3_SIGMA = 0.0027;

const form = byId("mark"),
  problem = byId("marks-problem"),
  box = byId("comparison");

export function showMarks() {
  const newest = [...state.marks].sort((a, b) => b.time - a.time).slice(0, MOST_LISTED);
  setChildren(
    byId("marks"),
    newest.map(({ time, kind, text }) =>
      element(
        "li",
        {},
        element("time", {}, moment(time)),
        element("div", {}, text),
        ["note", "state"].includes(kind) &&
          element(
            "button",
            { value: time, "data-text": text, "aria-label": `Compare before and after ${text}` },
            "Compare",
          ),
      ),
    ),
  );
}

// The verdicts and their reasons are the daemon's.
function describeSum({ before, after, change_ev, change_err_ev, significance, verdict, reason }) {
  const why = reason && sentence(reason);
  if (!verdict) return [element("p", {}, element("strong", {}, "No verdict"), ": ", reason)];
  const decimals = decimalsFor(change_err_ev),
    [word, tone] = VERDICTS[verdict];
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
      element("strong", { "data-tone": tone }, word),
      `: ${signed(change_ev, decimals)} ± ${fixed(change_err_ev, decimals)} eV, ${fixed(Math.abs(significance), 1)} σ`,
    ),
    element("p", { class: "hint" }, `The summed spectrum, ${span(before)} before and ${span(after)} after.`),
    why && element("p", { "data-tone": "warn" }, why),
  ];
}

function describeChannels(results) {
  const compared = results.filter(({ verdict }) => verdict);
  if (compared.length < 2) return [];
  const lists = ["better", "worse"].map((word) => {
    const some = compared
      .filter(({ verdict }) => verdict === word)
      .sort((a, b) => Math.abs(b.significance) - Math.abs(a.significance));
    const links = some.slice(0, MOST_NAMED).flatMap(({ channel }) => [channelLink(channel, String(channel)), " "]);
    return (
      some.length > 0 &&
      element("p", {}, `${counted(some.length, "channel")} ${word}:`, ...links, some.length > MOST_NAMED && "…")
    );
  });
  if (!lists.some(Boolean))
    return [element("p", {}, `None of the ${counted(compared.length, "channel")} changed clearly by itself.`)];
  const byChance = Math.round(CHANCE_AT_3_SIGMA * compared.length);
  return [...lists, byChance > 0 && element("p", { class: "hint" }, `Chance alone would name about ${byChance}.`)];
}

async function compare(time, text) {
  const { sum, results } = await command("compare", { time });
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
  if (results.some(({ change_ev }) => known(change_ev))) colorBy("change_ev");
  changed();
}

async function addMark() {
  await command("mark", { text: form.elements.text.value });
  form.reset();
  refreshDetail();
  stepsPoll.expire();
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
