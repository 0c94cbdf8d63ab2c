// Whether the numbers can be believed: the connection, staleness, and what the daemon is waiting for.
import { byId, element, setChildren, setText } from "./dom.js";
import { counted, duration, fixed, known, lineName, moment, percent, sentence, whole } from "./format.js";
import { state } from "./state.js";

const RESTART_SHOWN_S = 120;
const NOTABLE_TRIGGER_LOSS = 0.01;

const LABELS = {
  connecting: "Connecting",
  paused: "Paused",
  locked: "Locked",
  disconnected: "Disconnected",
  waiting: "Waiting",
  stale: "Stale",
  "partly-stale": "Partly stale",
  live: "Live",
};

const quietSources = () => state.status.sources.filter((source) => source.state !== "live");
const endpoints = (sources) => sources.map(({ endpoint }) => endpoint).join(", ");

function overall() {
  if (state.link !== "open") return state.link === "lost" ? "disconnected" : state.link;
  if (!state.channels.length) return "waiting";
  if (state.array.stale || quietSources().length === state.status.sources.length) return "stale";
  return state.channels.some(({ stale, disabled }) => stale && !disabled) ? "partly-stale" : "live";
}

function banner(word) {
  if (word === "disconnected") {
    const age =
      state.heardAt && state.channels.length
        ? ` These numbers are from ${moment(state.heardAt)}, ${duration(Date.now() / 1000 - state.heardAt)} ago.`
        : "";
    return ["Connection lost.", `${state.lostReason}.${age} Trying again every second.`];
  }
  if (word === "paused" && state.channels.length)
    return ["Catching up.", `These numbers are from ${moment(state.heardAt)}.`];
  if (word !== "stale" && word !== "partly-stale") return null;
  const quiet = quietSources(),
    times = quiet.map(({ time }) => time).filter(known);
  const last = times.length ? ` The last event is from ${moment(Math.max(...times))}.` : "";
  const cause = quiet.length
    ? `No events from ${endpoints(quiet)}.${last}`
    : "No new events have reached them.";
  const stale = state.channels.filter((channel) => channel.stale).length;
  return [word === "stale" ? "These numbers are stale." : `Stale: ${counted(stale, "channel")}.`, cause];
}

function awaited(source) {
  const name = element("code", {}, source.endpoint),
    who = source.kind === "dastard" ? "DASTARD" : "publisher";
  if (!source.connected) return element("p", {}, `There is no ${who} at `, name, " yet.");
  let cause = "it has sent no events";
  if (source.bad_messages) cause = `its messages cannot be read: ${source.last_error}`;
  else if (source.events_received)
    cause = `none of its ${counted(source.events_received, "event")} could be used`;
  else if (source.running === false) cause = "its data source has not been started";
  return element("p", {}, "Connected to ", name, `, but ${cause}.`);
}

function emptyPage(word) {
  const paragraph = (...parts) => element("p", {}, ...parts);
  if (word === "locked")
    return ["This dashboard needs a token", [paragraph("Choose Token, above, to enter it.")]];
  if (word === "disconnected")
    return [
      "No connection to kalphad",
      [paragraph("The page will carry on by itself once the daemon is back.")],
    ];
  if (word !== "waiting") return ["Connecting to kalphad", []];
  const { sources } = state.status;
  const paragraphs = sources.map(awaited);
  const free = sources.find(({ connected, endpoint }) => !connected && endpoint.includes("127.0.0.1"));
  if (free) {
    const simulator = `kalpha sim ${free.kind === "dastard" ? "--dastard" : "--bind"} ${free.endpoint}`;
    paragraphs.push(paragraph("To try it without a cryostat, run ", element("code", {}, simulator)));
  }
  return ["Waiting for events", paragraphs];
}

// Why an array with events has no result yet.
function firstResultNote() {
  const { by_status: statuses, median_fwhm_ev, channels } = state.array;
  if (known(median_fwhm_ev) || !channels) return null;
  const most = state.channels.reduce((best, { counts }) => Math.max(best, counts ?? 0), 0);
  if (statuses.uncalibrated > statuses.too_few_counts) {
    const hint = state.channels.find(({ status }) => status === "uncalibrated")?.hint;
    return `Waiting for an energy calibration${hint ? `: ${hint}` : ""}.`;
  }
  if (statuses.no_line > statuses.too_few_counts)
    return `No channel shows the ${lineName(state.array.line)} line.`;
  return `Waiting for counts: a fit needs ${whole(state.status.settings.min_counts)} in the line's range, and the best channel has ${whole(most)}.`;
}

function notices() {
  const { sources, store, time } = state.status;
  return [
    known(state.restartedAt) &&
      time - state.restartedAt < RESTART_SHOWN_S &&
      `kalphad restarted at ${moment(state.restartedAt)}.`,
    state.channels.length > 0 && firstResultNote(),
    store.state === "failing" && `History is not being stored: ${store.message}`,
    ...sources.flatMap(({ endpoint, numbering, note, trigger_loss, events_received }) => [
      events_received > 0 &&
        (note
          ? `${endpoint}: ${note}`
          : numbering === "index" && `${endpoint}: channels are numbered by index, not by DASTARD's names.`),
      trigger_loss >= NOTABLE_TRIGGER_LOSS &&
        `${endpoint}: ${percent(trigger_loss)} of DASTARD's triggers do not arrive, so rates read low.`,
    ]),
  ].filter(Boolean);
}

function showRights() {
  const { may_read, may_change, takes_token } = state.rights ?? {};
  const reason = takes_token
    ? "changes need the token"
    : "changes from other hosts need kalphad --http-token-file";
  Object.assign(byId("read-only"), { hidden: !may_read || may_change, title: sentence(reason) });
  byId("token-open").hidden = !takes_token;
  setText(byId("token-open"), may_change ? "Lock" : "Token");
  for (const control of document.querySelectorAll("[data-changes]")) {
    Object.assign(control, { disabled: !may_change, title: may_change ? "" : `Read-only: ${reason}` });
  }
  byId("mark").elements.text.placeholder = may_change ? "What did you change?" : `Read-only: ${reason}`;
}

// Returns whether there is an array to show.
export function showHealth() {
  const word = overall(),
    message = banner(word),
    filled = state.channels.length > 0;
  document.body.dataset.state = word;
  setText(byId("connection"), LABELS[word]);
  const headline =
    word === "live" && known(state.array.median_fwhm_ev)
      ? `${fixed(state.array.median_fwhm_ev, 2)} eV`
      : LABELS[word];
  document.title = word === "paused" ? "Kalpha" : `${headline} · Kalpha`;
  byId("banner").hidden = !message;
  setText(byId("banner-title"), message?.[0] ?? "");
  setText(byId("banner-text"), message?.[1] ?? "");
  setChildren(
    byId("notices"),
    (state.link === "open" ? notices() : []).map((text) => element("p", { class: "notice" }, text)),
  );
  setText(
    byId("context"),
    !filled
      ? ""
      : [
          lineName(state.array.line),
          counted(state.channels.length, "channel"),
          `${duration(state.status.settings.window)} window`,
        ].join(" · "),
  );
  showRights();

  const [title, paragraphs] = emptyPage(word);
  setText(byId("empty-title"), title);
  setChildren(byId("empty-text"), paragraphs);
  byId("report-open").hidden = !filled;
  byId("empty").hidden = filled;
  document.querySelector("main").hidden = !filled;
  return filled;
}
