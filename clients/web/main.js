// The wiring: events change the state, and the state is drawn at most once a frame.
import { clearedPoll, showAlerts } from "./alerts.js";
import { Connection } from "./api.js";
import { openDetail, pollDetail, refreshDetail, showDetail } from "./detail.js";
import { showDistribution } from "./distribution.js";
import { byId } from "./dom.js";
import "./download.js";
import { filterPoll, showFilter } from "./filter.js";
import { showHealth } from "./health.js";
import { showMap } from "./map.js";
import { showMarks } from "./marks.js";
import { openPulses, pollPulses, showPulses } from "./pulses.js";
import "./report.js";
import { scales } from "./scale.js";
import { changed, select, state, takeAddress, takeAlert, takeOverview } from "./state.js";
import { showSteps, stepsPoll } from "./steps.js";
import { showHeadline, showSources } from "./summary.js";
import { showTable } from "./table.js";
import { switchTheme } from "./theme.js";
import { askForToken, watchToken } from "./token.js";
import { showTrend, trendPoll } from "./trend.js";

let frame = null,
  everything = false;
let heard = new Set(); // the kinds of event since the stream opened

function draw() {
  const all = everything;
  [frame, everything] = [null, false];
  if (!showHealth()) return;
  showSources();
  if (!all) return;
  scales.fwhm_ev.fit(state.channels.map(({ disabled, fwhm_ev }) => (disabled ? null : fwhm_ev)));
  for (const show of [
    showHeadline,
    showAlerts,
    showMarks,
    showMap,
    showDistribution,
    showTrend,
    showPulses,
    showSteps,
    showDetail,
    showFilter,
    showTable,
  ])
    show();
}

function redraw(all) {
  everything ||= all;
  frame ??= requestAnimationFrame(draw);
}

function takeStatus(status) {
  if (state.status && state.status.started !== status.started)
    state.restartedAt = status.time - status.uptime_s;
  Object.assign(state, { status, heardAt: Date.now() / 1000 });
}

function onEvent(name, message) {
  if (message.ok === false) return;
  if (name === "status") takeStatus(message);
  else if (name === "alert") takeAlert(message);
  else if (name === "overview" && state.status) takeOverview(message);
  else return;
  const opening = state.link !== "open";
  heard.add(name);
  if (!heard.has("status") || !heard.has("overview")) return;
  state.link = "open";
  if (name === "overview") followLink(); // a name in the address may only now be known
  redraw(opening || name !== "status");
  if (opening) {
    trendPoll.expire();
    refreshDetail();
  }
  if (!state.channels.length) return;
  trendPoll.tick();
  stepsPoll.tick();
  clearedPoll.tick();
  pollDetail();
  pollPulses();
  filterPoll.tick();
}

const connection = new Connection({
  event: onEvent,
  access(rights) {
    heard = new Set();
    state.rights = rights;
    if (!rights.may_read && state.link !== "locked") {
      Object.assign(state, { link: "locked", channels: [], byChannel: new Map() });
      askForToken();
    }
    redraw(false);
  },
  paused() {
    state.link = "paused";
    showHealth();
  },
  lost(lostReason) {
    Object.assign(state, { link: "lost", lostReason });
    redraw(false);
  },
});

const chosen = () => state.selected !== null || state.group !== null;

function followLink() {
  if (!takeAddress()) return;
  openDetail();
  openPulses();
  changed();

  // On a phone, or from far down the table, the panel is out of sight.
  const panel = byId("detail"),
    { top } = panel.getBoundingClientRect();
  if (chosen() && (top < 0 || top > innerHeight / 2)) panel.scrollIntoView({ block: "start" });
}

for (const name of ["statechange", "themechange", "resize"]) addEventListener(name, () => redraw(true));
addEventListener("repaint", () => {
  everything = true;
  draw();
});
new ResizeObserver(() => redraw(true)).observe(byId("map-box"));
addEventListener("hashchange", followLink);
addEventListener("keydown", ({ key, target }) => {
  if (key === "Escape" && chosen() && !target.closest("dialog, input, select")) select(null);
});
byId("theme").addEventListener("click", switchTheme);
watchToken(() => connection.restart());
followLink();
