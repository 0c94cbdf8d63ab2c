// The array as a map, with its legend and tooltip.
import { face, paintCell, ringCell } from "./cell.js";
import { Choice, byId, element, freshContext, palette, setChildren, setText } from "./dom.js";
import {
  counted,
  fixed,
  known,
  percent,
  place,
  rate,
  sentence,
  signed,
  statusName,
  statusTone,
  whole,
  withError,
} from "./format.js";
import { aspect, hasAddress, hasPosition, layOut } from "./layout.js";
import { decimalsOf, scales } from "./scale.js";
import { changed, condition, select, state } from "./state.js";

const MARGIN = 4; // room for a ring on the outermost cells
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const canvas = byId("map"),
  tooltip = byId("tooltip");
const metric = new Choice("map-metric", changed),
  layoutChoice = new Choice("map-layout", changed);
let layout = { cells: [] },
  keysKey = "";
let cursor = null; // the cell under the pointer or the keyboard
let picture = null; // the cells alone, so that moving the cursor repaints none of them

function valueOf(channel) {
  if (channel.disabled) return null;
  return metric.value === "change_ev" ? state.changes.get(channel.channel) : channel[metric.value];
}

function groupOf(cell) {
  const key = "column" in cell ? "column" : "row";
  return state.array[`${key}s`].find((group) => group[key] === cell[key]);
}

function alertsOn({ channel, column }) {
  return state.alerts.filter((alert) =>
    known(channel)
      ? alert.channel === channel
      : !known(alert.channel) && known(column) && alert.column === column,
  );
}

function updateLayout(rem) {
  const physical = state.channels.some(hasPosition),
    addressed = state.channels.some(hasAddress);
  layoutChoice.group.hidden = !(physical && addressed);
  const kind =
    physical && addressed
      ? layoutChoice.value
      : physical
        ? "physical"
        : addressed
          ? "multiplexer"
          : "sequence";

  // A round or square array leaves room for the plots beside it.
  const compact = kind === "physical" && aspect(state.channels) < 1.5;
  byId("map-card").parentElement.classList.toggle("compact-map", compact);
  const width = byId("map-box").clientWidth - 2 * MARGIN,
    key = [kind, width, rem].join();
  const unmoved = (a, b) =>
    a.channel === b.channel && a.column === b.column && a.row === b.row && a.x === b.x && a.y === b.y;
  if (
    key === layout.key &&
    state.channels.length === layout.channels.length &&
    state.channels.every((channel, i) => unmoved(channel, layout.channels[i]))
  )
    return;
  const height = (compact || width < 40 * rem ? 34 : 27) * rem; // what it lacks in width, it gets in height
  layout = { ...layOut(kind, state.channels, width, height, rem), width, key, channels: state.channels };
  cursor = layout.cells.find((cell) => known(cell.channel) && cell.channel === cursor?.channel) ?? null;
}

function contextFor(target) {
  const context = freshContext(target, layout.width + 2 * MARGIN, Math.ceil(layout.height) + 2 * MARGIN);
  context.translate(MARGIN, MARGIN);
  return context;
}

function paintPicture(scale, colors) {
  picture ??= element("canvas");
  const context = contextFor(picture),
    medians = metric.value === "fwhm_ev";
  const colorOf = (value) => (known(value) ? scale.color(value) : null);
  for (const cell of layout.cells) {
    const channel = state.byChannel.get(cell.channel);
    context.globalAlpha = channel?.stale && !state.array.stale ? 0.35 : 1;
    if (channel) paintCell(context, face(cell), colorOf(valueOf(channel)), condition(channel), colors);
    else if (medians) paintCell(context, face(cell), colorOf(groupOf(cell)?.median_fwhm_ev), null, colors);
  }
  Object.assign(context, {
    globalAlpha: 1,
    font: colors.font,
    fillStyle: colors.muted,
    textBaseline: "middle",
  });
  for (const { x, y, text, align, upright, forMedians } of layout.labels) {
    if (forMedians && !medians) continue;
    context.save();
    context.translate(x, y);
    context.rotate(upright ? -Math.PI / 2 : 0);
    context.textAlign = align;
    context.fillText(text, 0, 0, align === "right" ? 2.9 * colors.rem : undefined);
    context.restore();
  }
  const channels = new Set(state.alerts.map(({ channel }) => channel));
  for (const cell of layout.cells) {
    if (channels.has(cell.channel)) ringCell(context, face(cell), colors.bad, colors);
    else if ("column" in cell && alertsOn(cell).length)
      ringCell(context, columnOutline(cell), colors.bad, colors);
  }
}

// Around a column's median and all of its channels.
function columnOutline(median) {
  const first = layout.cells.find((cell) => state.byChannel.get(cell.channel)?.column === median.column);
  return face({ x: first.x, y: first.y, w: median.x + median.w - first.x, h: median.y + median.h - first.y });
}

function describeGroup(cell) {
  const group = groupOf(cell) ?? {};
  return [
    element("strong", {}, "column" in cell ? `Column ${cell.column}` : `Row ${cell.row}`),
    element("p", {}, `median ${fixed(group.median_fwhm_ev, 2)} eV`),
    element("p", { class: "hint" }, `${counted(group.channels, "channel")} · yield ${percent(group.yield)}`),
  ];
}

function describeChannel(channel) {
  const change = state.changes?.get(channel.channel),
    status = condition(channel);
  const drift = known(channel.drift_ev) ? ` · drift ${fixed(channel.drift_ev, 2)} eV` : "";
  return [
    element(
      "p",
      {},
      element("strong", {}, `Channel ${channel.channel}`),
      " ",
      element("span", { class: "aside" }, place(channel)),
    ),
    known(channel.fwhm_ev) && element("p", {}, `${withError(channel.fwhm_ev, channel.fwhm_err_ev)} eV`),
    status !== "ok" &&
      element(
        "p",
        { "data-tone": statusTone(status) },
        statusName(status),
        channel.hint ? `: ${channel.hint}` : "",
      ),
    channel.stale && element("p", { "data-tone": "warn" }, "Stale: its source is silent"),
    known(change) && element("p", {}, `${signed(change, 2)} eV across the mark`),
    element(
      "p",
      { class: "hint" },
      `${counted(channel.counts, "count")} · ${rate(channel.rate_hz)} /s${drift}`,
    ),
  ].filter(Boolean);
}

function showCursor(colors = palette()) {
  if (!picture) return;
  const context = contextFor(canvas);
  context.drawImage(
    picture,
    -MARGIN,
    -MARGIN,
    picture.width / devicePixelRatio,
    picture.height / devicePixelRatio,
  );
  for (const cell of [layout.cells.find(({ channel }) => channel === state.selected), cursor]) {
    if (cell) ringCell(context, face(cell), colors.text, colors);
  }
  tooltip.hidden = !cursor;
  if (!cursor) return;
  const channel = state.byChannel.get(cursor.channel);
  setChildren(tooltip, [
    ...(channel ? describeChannel(channel) : describeGroup(cursor)),
    ...alertsOn(cursor).map(({ message }) => element("p", { "data-tone": "bad" }, sentence(message))),
  ]);
  const box = canvas.getBoundingClientRect(),
    x = box.left + MARGIN + cursor.x,
    y = box.top + MARGIN + cursor.y;
  const below = y + cursor.h + 8,
    room = document.documentElement.clientWidth - tooltip.offsetWidth - 4;
  tooltip.style.left = `${Math.max(4, Math.min(x + cursor.w / 2 - tooltip.offsetWidth / 2, room))}px`;
  tooltip.style.top = `${below + tooltip.offsetHeight < innerHeight ? below : y - tooltip.offsetHeight - 8}px`;
}

function showLegend(scale, colors) {
  const end = (value) => fixed(value, decimalsOf(scale.step));
  setText(byId("ramp-name"), scale.name);
  setText(
    byId("ramp-low"),
    scale.empty ? "no channel has a value" : (scale.low ? "≤ " : "") + end(scale.low),
  );
  setText(byId("ramp-high"), scale.empty ? "" : `≥ ${end(scale.high)}`);
  byId("ramp-colors").style.background = scale.empty ? "" : `linear-gradient(90deg, ${scale.shades})`;

  const counts = new Map();
  const add = (kind) => counts.set(kind, (counts.get(kind) ?? 0) + 1);
  state.channels
    .map(condition)
    .filter((kind) => kind !== "ok")
    .sort()
    .forEach(add);
  state.channels.filter(({ stale }) => stale && !state.array.stale).forEach(() => add("stale"));
  state.alerts.filter(({ channel, column }) => known(channel) || known(column)).forEach(() => add("alert"));
  const key = [...counts, colors.card, colors.rem].join();
  if (key === keysKey) return;
  keysKey = key;
  byId("keys").replaceChildren(
    ...[...counts].map(([kind, count]) => {
      const swatch = element("canvas"),
        size = Math.round(1.15 * colors.rem);
      const context = freshContext(swatch, size + 2, size + 2),
        box = { x: 1, y: 1, w: size, h: size };
      context.globalAlpha = kind === "stale" ? 0.35 : 1;
      paintCell(
        context,
        box,
        kind === "poor_fit" || kind === "stale" ? scale.shades[64] : null,
        kind,
        colors,
      );
      if (kind === "alert") ringCell(context, { x: 2, y: 2, w: size - 2, h: size - 2 }, colors.bad, colors);
      return element("li", {}, swatch, `${statusName(kind)} ${whole(count)}`);
    }),
  );
}

export function showMap() {
  metric.button("change_ev").hidden = !state.changes;
  if (metric.value === "change_ev" && !state.changes) metric.set("fwhm_ev");
  const colors = palette(),
    scale = scales[metric.value];
  if (metric.value !== "fwhm_ev") scale.fit(state.channels.map(valueOf));
  updateLayout(colors.rem);
  paintPicture(scale, colors);
  showCursor(colors);
  showLegend(scale, colors);
}

export function colorByChange() {
  metric.set("change_ev");
}

function cellAt({ offsetX, offsetY }) {
  const x = offsetX - MARGIN,
    y = offsetY - MARGIN;
  return (
    layout.cells.find((cell) => x >= cell.x && x < cell.x + cell.w && y >= cell.y && y < cell.y + cell.h) ??
    null
  );
}

// The nearest cell in a direction, favouring those straight ahead.
function neighbour(from, [dx, dy]) {
  let best = from,
    least = Infinity;
  for (const cell of layout.cells) {
    const x = cell.x - from.x,
      y = cell.y - from.y;
    const ahead = x * dx + y * dy,
      distance = ahead + 3 * Math.abs(x * dy + y * dx);
    if (ahead > 0.5 && distance < least) [best, least] = [cell, distance];
  }
  return best;
}

function moveCursor(cell) {
  if (cell === cursor) return;
  cursor = cell;
  showCursor();
}

const startingCell = () => layout.cells.find(({ channel }) => channel === state.selected) ?? layout.cells[0];

canvas.addEventListener("pointermove", (event) => moveCursor(cellAt(event)));
canvas.addEventListener("pointerleave", () => moveCursor(null));
canvas.addEventListener("blur", () => moveCursor(null));
canvas.addEventListener("focus", () => canvas.matches(":focus-visible") && moveCursor(startingCell()));
canvas.addEventListener("click", (event) => {
  const cell = cellAt(event);
  if (known(cell?.channel)) select(cell.channel);
  else moveCursor(cell);
});
canvas.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (ARROWS[event.key]) moveCursor(cursor ? neighbour(cursor, ARROWS[event.key]) : startingCell());
  else if (event.key !== "Enter" && event.key !== " ") return;
  else if (known(cursor?.channel)) select(cursor.channel);
  event.preventDefault();
});
addEventListener("scroll", () => cursor && showCursor(), { passive: true });
