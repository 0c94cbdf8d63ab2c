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

// The selection lives in the address, so that it can be shared. An empty fragment would scroll to the top.
export function select(channel) {
  location.hash = channel === null ? "array" : `channel=${channel}`;
}
