// What the page knows. The panels read it, and call `changed` after writing to it.
import { known } from "./format.js";

export const state = {
  link: "connecting", // or "open", "lost", "locked", "paused"
  lostReason: "",
  heardAt: null, // the browser's time of the last status
  rights: null,
  status: null,
  array: null,
  channels: [], // the overview's columns, as one object for each channel
  byChannel: new Map(),
  alerts: [],
  selected: null, // a channel's number
  group: null, // or the column or row that is followed, as its `key` and `value`
  spanS: 3600, // of the plots over time
  marks: [],
  changes: null, // channel to change_ev, from the last comparison
  restartedAt: null,
};

export const changed = () => dispatchEvent(new Event("statechange"));

export function takeOverview({ array, alerts, channels: columns }) {
  const keys = Object.keys(columns);
  state.channels = columns.channel.map((_, i) => {
    const channel = {};
    for (const key of keys) channel[key] = columns[key][i];
    return channel;
  });
  state.byChannel = new Map(state.channels.map((channel) => [channel.channel, channel]));
  Object.assign(state, { array, alerts });
}

export function takeAlert(alert) {
  state.alerts = state.alerts.filter(({ id }) => id !== alert.id);
  if (alert.state === "raised") state.alerts.push(alert);
}

// The newest event time, which in a replay lies in the past; null before the first event.
export function eventClock() {
  const times = state.status.sources.map(({ time }) => time).filter(known);
  return times.length ? Math.max(...times) : state.array.time;
}

// One word for what a channel is doing.
export const condition = (channel) => (channel.disabled ? "disabled" : channel.status);

// Whether a channel is in the column or row that is followed, if there is one.
export const inGroup = (channel) => !state.group || channel[state.group.key] === state.group.value;

// The daemon's summary of a column or a row; undefined if it has no channels.
export const groupSummary = (key, value) => state.array[`${key}s`].find((group) => group[key] === value);

// The selection lives in the address, so that it can be shared. An empty fragment would scroll to the top.
export function select(value, key = "channel") {
  location.hash = value === null ? "array" : `${key}=${encodeURIComponent(value)}`;
}

// The number of the channel that has this number or name, or else null. A name may be in any case.
export function channelNamed(text) {
  const numbered = /^\d{1,10}$/.test(text) ? Number(text) : null;
  if (state.byChannel.has(numbered)) return numbered;
  const named =
    state.channels.find(({ name }) => name === text) ??
    state.channels.find(({ name }) => name?.toLowerCase() === text.toLowerCase());
  return named?.channel ?? numbered;
}

// Take the selection from the address. Returns whether it has changed.
export function takeAddress() {
  const keys = new URLSearchParams(location.hash.slice(1));
  const selected = keys.has("channel") ? channelNamed(keys.get("channel")) : null;
  const key = ["column", "row"].find((name) => /^\d{1,10}$/.test(keys.get(name)));
  const group = key && selected === null ? { key, value: Number(keys.get(key)) } : null;
  const before = JSON.stringify([state.selected, state.group]);
  Object.assign(state, { selected, group });
  return JSON.stringify([selected, group]) !== before;
}
