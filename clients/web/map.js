// The array as a map, with its cursor and tooltip.
import { face, paintCell, ringCell } from "./cell.js";
import { Choice, byId, element, freshContext, palette, setChildren } from "./dom.js";
import {
  counted,
  fixed,
  known,
  limitName,
  percent,
  place,
  rate,
  sentence,
  statusName,
  statusTone,
  tails,
  withError,
} from "./format.js";
import { aspect, hasAddress, hasPosition, layOut } from "./layout.js";
import { showLegend } from "./legend.js";
import { chosenQuantity, describeQuantities } from "./quantities.js";
import { changed, condition, groupSummary, inGroup, select, state } from "./state.js";

const MARGIN = 4; // room for a ring on the outermost cells
const FEW_COLUMNS = 16;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const canvas = byId("map"),
  overlay = byId("map-cursor"), // so that moving the cursor repaints no cell
  tooltip = byId("tooltip");
const layoutChoice = new Choice("map-layout", changed);
let layout = { cells: [] };
let cursor = null; // the cell under the pointer or the keyboard

const groupKey = (cell) => ("column" in cell ? "column" : "row");
const groupOf = (cell) => groupSummary(groupKey(cell), cell[groupKey(cell)]);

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

  // A round or square array, or a few long columns, leave room for the plots beside it.
  const { columns, rows } = state.array;
  const narrow =
    columns.length <= FEW_COLUMNS && rows.length > columns.length && rows.length <= 4 * FEW_COLUMNS;
  const compact = kind === "physical" ? aspect(state.channels) < 1.5 : kind === "multiplexer" && narrow;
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
  const same = (cell) => ["channel", "column", "row"].every((name) => cell[name] === cursor?.[name]);
  cursor = layout.cells.find(same) ?? null;
}

function contextFor(target) {
  const context = freshContext(target, layout.width + 2 * MARGIN, Math.ceil(layout.height) + 2 * MARGIN);
  context.translate(MARGIN, MARGIN);
  return context;
}

function paintPicture({ key, scale }, valueOf, colors) {
  const context = contextFor(canvas),
    medians = key === "fwhm_ev";
  const colorOf = (value) => (known(value) ? scale.color(value) : null);
  for (const cell of layout.cells) {
    const channel = state.byChannel.get(cell.channel);
    context.globalAlpha = !inGroup(channel ?? cell) ? 0.25 : channel?.stale && !state.array.stale ? 0.35 : 1;
    if (channel) paintCell(context, face(cell), colorOf(valueOf(channel)), condition(channel), colors);
    else paintCell(context, face(cell), colorOf(medians && groupOf(cell)?.median_fwhm_ev), null, colors);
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
const columnOutline = ({ x, y, w, h }) => face({ x, y: layout.top, w, h: y + h - layout.top });

function describeGroup(cell) {
  const group = groupOf(cell) ?? {};
  return [
    element("strong", {}, "column" in cell ? `Column ${cell.column}` : `Row ${cell.row}`),
    element("p", {}, `median ${fixed(group.median_fwhm_ev, 2)} eV`),
    element("p", { class: "hint" }, `${counted(group.channels, "channel")} · yield ${percent(group.yield)}`),
    element("p", { class: "hint" }, "Click to follow it"),
  ];
}

function describeChannel(channel) {
  const status = condition(channel);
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
    tails(channel) !== "" && element("p", {}, tails(channel)),
    status !== "ok" &&
      element(
        "p",
        { "data-tone": statusTone(status) },
        statusName(status),
        channel.hint ? `: ${channel.hint}` : "",
      ),
    channel.limited_by && element("p", {}, `Limit: ${limitName(channel.limited_by)}`),
    channel.stale && element("p", { "data-tone": "warn" }, "Stale: its source is silent"),
    ...describeQuantities(channel).map((line) => element("p", {}, line)),
    element(
      "p",
      { class: "hint" },
      `${counted(channel.counts, "count")} · ${rate(channel.rate_hz)} /s${drift}`,
    ),
  ].filter(Boolean);
}

function showCursor(colors = palette()) {
  if (!layout.cells.length) return;
  const context = contextFor(overlay);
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

export function showMap() {
  const colors = palette(),
    quantity = chosenQuantity();
  const valueOf = (channel) => (channel.disabled ? null : quantity.read(channel));
  quantity.scale.fit(state.channels.map(valueOf));
  updateLayout(colors.rem);
  paintPicture(quantity, valueOf, colors);
  showCursor(colors);
  showLegend(quantity.scale, colors);
}

// A column's or a row's number on the axis stands for its median's cell.
function cellAt({ offsetX, offsetY }) {
  const holds = ({ x, y, w, h }) =>
    offsetX - MARGIN >= x && offsetX - MARGIN < x + w && offsetY - MARGIN >= y && offsetY - MARGIN < y + h;
  return layout.cells.find((cell) => holds(cell) || (cell.heading && holds(cell.heading))) ?? null;
}

// Choosing again what is followed lets go of it.
function choose(cell) {
  if (!cell) return;
  const key = groupKey(cell);
  if (known(cell.channel)) select(cell.channel);
  else select(state.group && inGroup(cell) ? null : cell[key], key);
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
canvas.addEventListener("click", (event) => choose(cellAt(event)));
canvas.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (ARROWS[event.key]) moveCursor(cursor ? neighbour(cursor, ARROWS[event.key]) : startingCell());
  else if (event.key !== "Enter" && event.key !== " ") return;
  else choose(cursor);
  event.preventDefault();
});
addEventListener("scroll", () => cursor && showCursor(), { passive: true });
