// The headline figures and the sources.
import { byId, element, setChildren, setText } from "./dom.js";
import {
  counted,
  decimalsFor,
  duration,
  fixed,
  known,
  moment,
  percent,
  rate,
  statusName,
  tails,
  whole,
} from "./format.js";
import { state } from "./state.js";

export function showHeadline() {
  const { array } = state,
    sum = array.sum ?? {},
    decimals = decimalsFor(sum.fwhm_err_ev);
  const error = known(sum.fwhm_err_ev) ? `± ${fixed(sum.fwhm_err_ev, decimals)} eV` : null;
  const texts = {
    median: fixed(array.median_fwhm_ev, 2),
    quartiles: known(array.median_fwhm_ev)
      ? `quartiles ${fixed(array.q25_fwhm_ev, 2)} to ${fixed(array.q75_fwhm_ev, 2)}`
      : "no channel has a result yet",
    sum: fixed(sum.fwhm_ev, decimals),
    "sum-note": [error, tails(sum), sum.status !== "ok" && statusName(sum.status)].filter(Boolean).join(" · "),
    yield: fixed(known(array.yield) ? 100 * array.yield : null, 1),
    "yield-note": `${whole(array.by_status.ok)} of ${whole(array.channels)} are ok`,
    rate: rate(array.rate_hz),
    "rate-note": `${rate(array.rate_hz / array.channels)} /s a channel`,
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
}

export function showSources() {
  const { sources, version, uptime_s } = state.status;
  setText(byId("daemon"), `kalphad ${version}, up ${duration(uptime_s)}`);
  setChildren(
    byId("sources"),
    sources.map((source) => {
      const figures = [
        counted(source.events_received, "event"),
        known(source.time) && `clock ${moment(source.time)}`,
        source.lost_messages > 0 && counted(source.lost_messages, "lost message"),
        source.bad_messages > 0 && counted(source.bad_messages, "bad message"),
        known(source.trigger_loss) && `trigger loss ${percent(source.trigger_loss)}`,
        source.state_label && `state ${source.state_label}`,
      ];
      return element(
        "li",
        {},
        element(
          "div",
          {},
          source.kind === "dastard" ? `DASTARD ${source.endpoint}` : source.endpoint,
          element("p", { class: "hint" }, figures.filter(Boolean).join(" · ")),
          source.last_error ? element("p", { class: "hint" }, `Last error: ${source.last_error}`) : null,
        ),
        element(
          "span",
          { class: "badge", "data-tone": source.state === "live" ? "good" : "warn" },
          source.state,
        ),
      );
    }),
  );
}
