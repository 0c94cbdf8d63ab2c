// Where each channel goes on the map. A layout has its `height`, `cells` (x, y, w, h and one of `channel`,
// `column` and `row`) and `labels` (x, y, text, align), in CSS pixels. A column's or a row's cell also has the
// box of its `heading` on the axis.
import { known } from "./format.js";

const LARGEST_CELL_REM = 4;
const LEAST_ROW_PX = 3;
const MOST_LINES = 160; // a column with more rows than this is folded into lanes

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

// For x and then y: the least position, and the distance from it to the greatest.
const extents = (channels) =>
  ["x", "y"].map((key) => {
    const values = Float64Array.from(channels, (channel) => channel[key]).sort();
    return [values[0], values.at(-1) - values[0]];
  });

// The width of the physical array over its height.
export function aspect(channels) {
  const [[, width], [, height]] = extents(channels.filter(hasPosition));
  return width / height;
}

function physical(channels, width, height, rem) {
  const step = pitch(channels);
  const [[left, spanX], [bottom, spanY]] = extents(channels).map(([least, span]) => [least, span + step]);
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

// Columns across and rows down at any size, with each one's median in the margins.
function multiplexer(channels, width, height, rem) {
  const [columns, rows] = ["column", "row"].map((key) =>
    [...new Set(channels.map((channel) => channel[key]))].sort((a, b) => a - b),
  );
  const [columnAt, rowAt] = [columns, rows].map((values) => new Map(values.map((value, i) => [value, i])));
  const left = 3.4 * rem,
    top = 2.3 * rem,
    gap = 0.45 * rem,
    strip = 0.9 * rem;
  const roomX = width - left - gap - strip,
    roomY = height - top - gap - strip;
  const square = Math.sqrt((rows.length * roomX) / (columns.length * roomY)),
    lanes = rows.length > MOST_LINES ? 2 ** Math.max(1, Math.round(Math.log2(square))) : 1,
    lines = Math.ceil(rows.length / lanes);
  const between = lanes > 1 ? gap : 0,
    pitchX = Math.min(roomX / columns.length, lanes * LARGEST_CELL_REM * rem),
    w = Math.max(pitchX - between, pitchX / 2) / lanes,
    h = Math.max(LEAST_ROW_PX, Math.min(roomY / lines, Math.max(1.5 * w, 0.8 * rem), LARGEST_CELL_REM * rem));
  const x0 = left + (roomX - pitchX * columns.length) / 2,
    right = x0 + pitchX * columns.length + gap,
    bottom = top + h * lines + gap;
  const every = (room, size) => 2 ** Math.max(0, Math.ceil(Math.log2(room / size)));
  const cells = [
    ...channels.map(({ channel, column, row }) => ({
      channel,
      w,
      h,
      x: x0 + pitchX * columnAt.get(column) + w * (rowAt.get(row) % lanes),
      y: top + h * Math.floor(rowAt.get(row) / lanes),
    })),
    ...columns.map((column, i) => {
      const across = { x: x0 + pitchX * i, w: w * lanes };
      return { column, ...across, y: bottom, h: strip, heading: { ...across, y: rem, h: top - rem } };
    }),
    ...(lanes > 1 ? [] : rows).map((row, i) => {
      const down = { y: top + h * i, h };
      return { row, ...down, x: right, w: strip, heading: { ...down, x: x0 - 2 * rem, w: 2 * rem } };
    }),
  ];
  const labels = [
    { x: (x0 + right - gap) / 2, y: 0.5 * rem, text: "column", align: "center" },
    { x: x0 - 2.9 * rem, y: (top + bottom - gap) / 2, text: "row", align: "center", upright: true },
    { x: x0 - 0.3 * rem, y: bottom + strip / 2, text: "median", align: "right", forMedians: true },
    ...columns
      .map((column, i) => ({
        x: x0 + pitchX * i + (w * lanes) / 2,
        y: top - 0.6 * rem,
        text: String(column),
        align: "center",
      }))
      .filter((_, i) => i % every(1.9 * rem, pitchX) === 0),
    ...rows
      .filter((_, i) => i % lanes === 0)
      .map((row, i) => ({ x: x0 - 0.4 * rem, y: top + h * (i + 0.5), text: String(row), align: "right" }))
      .filter((_, i) => i % every(1.2 * rem, h) === 0),
  ];
  return { cells, labels, top, height: bottom + strip };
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
    ...main,
    cells: [...main.cells, ...extra.cells],
    labels: [...main.labels, caption, ...extra.labels],
    height: extra.height,
  };
}
