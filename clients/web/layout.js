// Where each channel goes on the map. A layout has its `height`, `cells` (x, y, w, h and one of `channel`,
// `column` and `row`) and `labels` (x, y, text, align), in CSS pixels.
import { known } from "./format.js";
import { roundStep } from "./scale.js";

const LARGEST_CELL_REM = 4;

export const hasPosition = ({ x, y }) => known(x) && known(y);
export const hasAddress = ({ column, row }) => known(column) && known(row);

// Those that have a place of their own, and the rest.
function split(channels, hasPlace, placeOf) {
  const taken = new Set(),
    placed = [],
    rest = [];
  for (const channel of channels) {
    const own = hasPlace(channel) && !taken.has(placeOf(channel));
    (own ? placed : rest).push(channel);
    taken.add(placeOf(channel));
  }
  return [placed, rest];
}

// In order of channel, in lines from `top` down.
function inOrder(channels, width, top, size, rem) {
  const left = 3 * rem;
  const fitting = Math.max(1, Math.floor((width - left) / size + 1e-6));
  const across = fitting > 10 ? fitting - (fitting % 2) : fitting;
  const labelEvery = Math.ceil((1.2 * rem) / size);
  const cells = channels.map(({ channel }, i) => ({
    channel,
    x: left + (i % across) * size,
    y: top + Math.floor(i / across) * size,
    w: size,
    h: size,
  }));
  const labels = cells
    .filter((_, i) => i % (across * labelEvery) === 0)
    .map(({ channel, y }) => ({
      x: left - 0.4 * rem,
      y: y + Math.max(size / 2, 0.45 * rem),
      text: String(channel),
      align: "right",
    }));
  return { cells, labels, height: top + Math.ceil(channels.length / across) * size };
}

function sequence(channels, width, height, rem) {
  const room = width - 3 * rem;
  let across = Math.ceil(room / (LARGEST_CELL_REM * rem));
  across += across % 2;
  while (Math.ceil(channels.length / across) * (room / across) > height) across += 2;
  return inOrder(channels, width, 0, room / across, rem);
}

// The usual distance to the nearest neighbour, from a sample.
function pitch(channels) {
  const stride = Math.ceil(channels.length / 100);
  const nearest = channels
    .filter((_, i) => i % stride === 0)
    .map((a) =>
      channels.reduce(
        (least, b) => (a === b ? least : Math.min(least, Math.max(Math.abs(a.x - b.x), Math.abs(a.y - b.y)))),
        Infinity,
      ),
    );
  const usual = nearest.sort((a, b) => a - b)[Math.floor(nearest.length / 10)];
  return known(usual) ? usual : 1;
}

// The width of the physical array over its height.
export function aspect(channels) {
  const placed = channels.filter(hasPosition);
  const [width, height] = ["x", "y"].map((key) => {
    const values = Float64Array.from(placed, (channel) => channel[key]).sort();
    return values.at(-1) - values[0];
  });
  return width / height;
}

function physical(channels, width, height, rem) {
  const step = pitch(channels);
  const [[left, spanX], [bottom, spanY]] = ["x", "y"].map((key) => {
    const values = Float64Array.from(channels, (channel) => channel[key]).sort();
    return [values[0], values.at(-1) - values[0] + step];
  });
  const zoom = Math.min(width / spanX, height / spanY, (LARGEST_CELL_REM * rem) / step);
  const size = Math.max(2, step * zoom),
    margin = (width - spanX * zoom) / 2;
  const cells = channels.map(({ channel, x, y }) => ({
    channel,
    x: margin + (x - left) * zoom,
    y: (spanY - step - (y - bottom)) * zoom,
    w: size,
    h: size,
  }));
  return { cells, labels: [], height: spanY * zoom };
}

// Column by row, turned whichever way gives larger cells, with each one's median in the margins.
function multiplexer(channels, width, height, rem) {
  const axes = ["column", "row"].map((key) => {
    const values = [...new Set(channels.map((channel) => channel[key]))].sort((a, b) => a - b);
    return { key, values, index: new Map(values.map((value, i) => [value, i])) };
  });
  const left = 3.1 * rem,
    top = 2.3 * rem,
    gap = 0.45 * rem,
    strip = 0.9 * rem;
  const [plain, turned] = [axes, [axes[1], axes[0]]].map(([across, down]) => {
    const w = Math.min((width - left - gap - strip) / across.values.length, LARGEST_CELL_REM * rem);
    const h = Math.min((height - top - gap - strip) / down.values.length, LARGEST_CELL_REM * rem);
    return { across, down, w: Math.min(w, 3 * h), h: Math.min(h, 1.5 * w) };
  });
  const side = ({ w, h }) => Math.min(w, h);
  const { across, down, w, h } = side(turned) > 1.1 * side(plain) ? turned : plain;
  const x0 = left + (width - left - gap - strip - w * across.values.length) / 2;
  const right = x0 + w * across.values.length + gap,
    bottom = top + h * down.values.length + gap;
  const every = (room, size) => Math.max(1, roundStep(room / size));
  const cells = [
    ...channels.map((channel) => ({
      channel: channel.channel,
      w,
      h,
      x: x0 + w * across.index.get(channel[across.key]),
      y: top + h * down.index.get(channel[down.key]),
    })),
    ...across.values.map((value, i) => ({ [across.key]: value, x: x0 + w * i, y: bottom, w, h: strip })),
    ...down.values.map((value, i) => ({ [down.key]: value, x: right, y: top + h * i, w: strip, h })),
  ];
  const labels = [
    { x: (x0 + right - gap) / 2, y: 0.5 * rem, text: across.key, align: "center" },
    { x: x0 - 2.6 * rem, y: (top + bottom - gap) / 2, text: down.key, align: "center", upright: true },
    { x: x0 - 0.3 * rem, y: bottom + strip / 2, text: "median", align: "right", forMedians: true },
    ...across.values
      .map((value, i) => ({
        x: x0 + w * (i + 0.5),
        y: top - 0.6 * rem,
        text: String(value),
        align: "center",
      }))
      .filter((_, i) => i % every(1.9 * rem, w) === 0),
    ...down.values
      .map((value, i) => ({ x: x0 - 0.4 * rem, y: top + h * (i + 0.5), text: String(value), align: "right" }))
      .filter((_, i) => i % every(1.2 * rem, h) === 0),
  ];
  return { cells, labels, height: bottom + strip };
}

// `kind` is "physical", "multiplexer" or "sequence". Channels that it has no place for go underneath.
export function layOut(kind, channels, width, height, rem) {
  if (kind === "sequence") return sequence(channels, width, height, rem);
  const [placed, rest] =
    kind === "physical"
      ? split(channels, hasPosition, ({ x, y }) => `${x} ${y}`)
      : split(channels, hasAddress, ({ column, row }) => `${column} ${row}`);
  const main = (kind === "physical" ? physical : multiplexer)(placed, width, height, rem);
  if (!rest.length) return main;
  const size = Math.max(
    6,
    Math.min(main.cells[0].w, main.cells[0].h, Math.sqrt((width * height) / 2 / rest.length)),
  );
  const extra = inOrder(rest, width, main.height + 2 * rem, size, rem);
  const caption = { x: 3 * rem, y: main.height + 1.2 * rem, text: "place unknown", align: "left" };
  return {
    cells: [...main.cells, ...extra.cells],
    labels: [...main.labels, caption, ...extra.labels],
    height: extra.height,
  };
}
