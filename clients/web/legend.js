// The map's legend: its scale, and the signs of what has no value.
import { paintCell, ringCell } from "./cell.js";
import { byId, element, freshContext, setText } from "./dom.js";
import { fixed, known, statusName, whole } from "./format.js";
import { decimalsOf, scales } from "./scale.js";
import { condition, state } from "./state.js";

const MOST_CATEGORIES = 24;

function showRamp(scale, { rem }) {
  const ranged = !scale.keys && !scale.empty,
    end = (value) => fixed(value, decimalsOf(scale.step));
  const low = ranged ? (scale.low ? "≤ " : "") + end(scale.low) : "";
  setText(byId("ramp-name"), scale.name);
  setText(byId("ramp-low"), scale.empty ? "no channel has a value" : low);
  setText(byId("ramp-high"), ranged ? `≥ ${end(scale.high)}` : "");
  byId("ramp-colors").hidden = !ranged;
  if (!ranged) return;
  const width = Math.round(9 * rem),
    context = freshContext(byId("ramp-colors"), width, Math.round(0.7 * rem)),
    step = width / scale.shades.length;
  scale.shades.forEach((shade, i) => {
    context.fillStyle = shade;
    context.fillRect(i * step, 0, Math.min(2 * step + 1, width - i * step), Math.round(0.7 * rem));
  });
}

function countKinds() {
  const counts = new Map();
  const add = (kind) => counts.set(kind, (counts.get(kind) ?? 0) + 1);
  state.channels
    .map(condition)
    .filter((kind) => kind !== "ok")
    .sort()
    .forEach(add);
  state.channels.filter(({ stale }) => stale && !state.array.stale).forEach(() => add("stale"));
  state.alerts.filter(({ channel, column }) => known(channel) || known(column)).forEach(() => add("alert"));
  return [...counts];
}

export function showLegend(scale, colors) {
  showRamp(scale, colors);
  const keys = [
    ...(scale.keys?.() ?? []).slice(0, MOST_CATEGORIES),
    ...countKinds().map(([kind, count]) => [
      kind === "poor_fit" || kind === "stale" ? scales.fwhm_ev.shades[64] : null,
      `${statusName(kind)} ${whole(count)}`,
      kind,
    ]),
  ];
  const list = byId("keys"),
    size = Math.round(1.15 * colors.rem);
  while (list.children.length > keys.length) list.lastChild.remove();
  keys.forEach(([color, text, kind], i) => {
    const item = list.children[i] ?? list.appendChild(element("li", {}, element("canvas"), element("span")));
    const context = freshContext(item.firstChild, size + 2, size + 2);
    context.globalAlpha = kind === "stale" ? 0.35 : 1;
    paintCell(context, { x: 1, y: 1, w: size, h: size }, color, kind, colors);
    if (kind === "alert") ringCell(context, { x: 2, y: 2, w: size - 2, h: size - 2 }, colors.bad, colors);
    setText(item.lastChild, text);
  });
}
