// Active alerts, and those that have lately cleared.
import { Poll, command } from "./api.js";
import { byId, channelLink, element, setChildren, setText } from "./dom.js";
import { known, moment, sentence, whole } from "./format.js";
import { state } from "./state.js";

const MOST_LISTED = 100;

function item({ message, channel }, when) {
  const text = known(channel) ? channelLink(channel, sentence(message)) : sentence(message);
  return element("li", {}, element("div", {}, text), element("time", {}, when));
}

// A failure leaves the last list standing; the banner tells of a lost connection.
export const clearedPoll = new Poll(10000, async (wanted) => {
  const reply = await command("alerts").catch(() => null);
  if (!reply || !wanted()) return;
  const box = byId("cleared"),
    recent = reply.recent.sort((a, b) => b.time - a.time).slice(0, MOST_LISTED);
  box.hidden = !recent.length;
  setText(box.firstChild, `Cleared lately (${recent.length})`);
  setChildren(
    box.lastChild,
    recent.map((alert) => item(alert, `${moment(alert.raised_time)} to ${moment(alert.time)}`)),
  );
});

export function showAlerts() {
  // What concerns a source, the store or a column comes before single channels; then the newest.
  const alerts = [...state.alerts].sort((a, b) => known(a.channel) - known(b.channel) || b.id - a.id);
  const items = alerts
    .slice(0, MOST_LISTED)
    .map((alert) => item(alert, `since ${moment(alert.raised_time)}`));
  const note = (text) => items.push(element("li", { class: "hint" }, text));
  if (!alerts.length) note("No alert is active.");
  if (alerts.length > MOST_LISTED) note(`And ${whole(alerts.length - MOST_LISTED)} more, ringed on the map.`);
  setChildren(byId("alerts"), items);
  byId("alerts-tile").dataset.tone = alerts.length ? "bad" : "";
  setText(byId("alert-count"), whole(alerts.length));
  const headlines = alerts.slice(0, 3).map(({ message }) => element("span", {}, sentence(message)));
  setChildren(byId("alert-note"), alerts.length ? headlines : [element("span", {}, "none active")]);
}

byId("alerts-tile").addEventListener("click", () => byId("alerts-card").focus());
