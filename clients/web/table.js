// The sortable table. Only the rows in view exist, so its cost does not grow with the array.
import { Choice, byId, element, palette, setText } from "./dom.js";
import { saveCsv } from "./download.js";
import { counted, fixed, known, limitName, percent, rate, statusName, statusTone, whole } from "./format.js";
import { scales } from "./scale.js";
import { condition, inGroup, state } from "./state.js";

const ROW_REM = 2,
  SPARE_ROWS = 6;
const collator = new Intl.Collator("en", { numeric: true });

const plain = (value) => String(value ?? "");
const twoDecimals = (value) => fixed(value, 2);
const groupFields = (key, title) => [
  { key, title, show: plain, link: true },
  { key: "median_fwhm_ev", title: "Median FWHM, eV", show: twoDecimals, swatch: true },
  { key: "yield", title: "Yield", show: percent },
  { key: "channels", title: "Channels", show: whole },
];

// The first field identifies a row. An optional one is left out while no row has it.
const FIELDS = {
  channels: [
    { key: "channel", title: "Channel", show: plain, link: true },
    { key: "fwhm_ev", title: "FWHM, eV", show: twoDecimals, swatch: true },
    { key: "fwhm_err_ev", title: "Error", show: twoDecimals },
    { key: "tail_fraction", title: "Tail", show: percent, optional: true, neutral: 0 },
    { key: "high_tail_fraction", title: "High tail", show: percent, optional: true, neutral: 0 },
    { key: "summary", title: "Status", show: plain, text: true, toned: true },
    { key: "limited_by", title: "Limit", show: limitName, text: true, optional: true },
    { key: "counts", title: "Counts", show: whole },
    { key: "rate_hz", title: "Rate, /s", show: rate },
    { key: "drift_ev", title: "Drift, eV", show: twoDecimals, optional: true },
    { key: "column", title: "Column", show: plain, optional: true },
    { key: "row", title: "Row", show: plain, optional: true },
    { key: "name", title: "Name", show: plain, text: true, optional: true },
  ],
  columns: groupFields("column", "Column"),
  rows: groupFields("row", "Row"),
};

const box = byId("table-box"),
  table = byId("table"),
  filter = byId("table-filter"),
  body = table.tBodies[0];
const above = element("tr", { "aria-hidden": true }),
  below = element("tr", { "aria-hidden": true });
const drawn = new Map(); // position to <tr>
let fields = [],
  rows = [];
let sort = { key: "fwhm_ev", descending: true };

const view = new Choice("table-view", () => {
  sort = { key: FIELDS[view.value][1].key, descending: true };
  startOver();
});

function allRows() {
  if (view.value !== "channels") return state.array[view.value];
  for (const channel of state.channels) {
    channel.summary ??=
      statusName(condition(channel)) +
      (channel.stale ? ", stale" : "") +
      (channel.hint ? `: ${channel.hint}` : "");
  }
  return state.channels.filter(inGroup);
}

// Unknowns go last, whichever way it runs.
function compare(a, b) {
  const x = a[sort.key] ?? null,
    y = b[sort.key] ?? null;
  if (x === null || y === null) return (x === null) - (y === null);
  return (typeof x === "string" ? collator.compare(x, y) : x - y) * (sort.descending ? -1 : 1);
}

function setFields(wanted) {
  if (wanted.length === fields.length && wanted.every((field, i) => field === fields[i])) return;
  fields = wanted;
  table.tHead.replaceChildren(
    element(
      "tr",
      {},
      ...fields.map(({ key, title, text }) =>
        element(
          "th",
          { scope: "col", class: text ? "text" : null },
          element("button", { value: key }, title),
        ),
      ),
    ),
  );
  drawn.clear();
  body.replaceChildren(above, below);
}

function newRow(position) {
  return element(
    "tr",
    { "aria-rowindex": position + 2 },
    ...fields.map(({ text, swatch, link }) =>
      element("td", { class: text ? "text" : swatch ? "swatched" : null }, link ? element("a") : null),
    ),
  );
}

function fillRow(tr, row) {
  const current = "channel" in row ? row.channel === state.selected : state.group !== null && inGroup(row);
  tr.setAttribute("aria-current", current);
  fields.forEach(({ key, show, link, swatch, toned, text }, i) => {
    const cell = tr.cells[i],
      value = row[key];
    setText(link ? cell.firstChild : cell, show(value));
    if (link) cell.firstChild.href = `#${key}=${value}`;
    if (swatch) cell.style.setProperty("--swatch", known(value) ? scales.fwhm_ev.color(value) : "none");
    if (toned) cell.dataset.tone = statusTone(condition(row));
    if (text) cell.title = show(value);
  });
}

// Rows that stay in view keep their elements, and with them the keyboard's focus.
function showWindow() {
  const height = ROW_REM * palette().rem;
  const end = Math.min(rows.length, Math.ceil((box.scrollTop + box.clientHeight) / height) + SPARE_ROWS);
  const first = Math.max(0, Math.min(end, Math.floor(box.scrollTop / height)) - SPARE_ROWS);
  for (const [position, tr] of drawn) {
    if (position >= first && position < end) continue;
    tr.remove();
    drawn.delete(position);
  }
  for (let position = first, previous = above; position < end; previous = drawn.get(position++)) {
    if (!drawn.has(position)) previous.after(drawn.set(position, newRow(position)).get(position));
    fillRow(drawn.get(position), rows[position]);
  }
  above.style.height = `${first * height}px`;
  below.style.height = `${(rows.length - end) * height}px`;
}

export function showTable(keepOrder = body.matches(":hover, :focus-within")) {
  view.group.hidden = !state.array.columns.length;
  if (view.group.hidden && view.value !== "channels") view.set("channels");
  const all = allRows(),
    id = FIELDS[view.value][0].key,
    sought = filter.value.trim().toLowerCase();
  setFields(
    FIELDS[view.value].filter(
      ({ key, optional, neutral = null }) => !optional || all.some((row) => (row[key] ?? neutral) !== neutral),
    ),
  );
  const matching = all.filter(
    (row) => !sought || `${row[id]} ${row.name ?? ""} ${row.summary ?? ""}`.toLowerCase().includes(sought),
  );

  // A row must not slip away from under the pointer as the numbers change.
  const held = new Map(keepOrder ? rows.map((row, i) => [row[id], i]) : []);
  const heldAt = (row) => held.get(row[id]) ?? held.size;
  rows = matching.sort((a, b) => (keepOrder && heldAt(a) - heldAt(b)) || compare(a, b));

  fields.forEach(({ key }, i) => {
    table.tHead.rows[0].cells[i].ariaSort =
      key !== sort.key ? null : sort.descending ? "descending" : "ascending";
  });
  table.setAttribute("aria-rowcount", rows.length + 1);
  const within = state.group && id === "channel" ? ` in ${state.group.key} ${state.group.value}` : "";
  setText(byId("table-count"), (sought ? `${whole(rows.length)} of ` : "") + counted(all.length, id) + within);
  showWindow();
}

function startOver() {
  box.scrollTop = 0;
  showTable(false);
}

table.tHead.addEventListener("click", ({ target: { value: key } }) => {
  if (!key) return;
  sort = { key, descending: key === sort.key && !sort.descending };
  startOver();
});
body.addEventListener("click", ({ target }) => {
  if (!target.closest("a") && getSelection().isCollapsed) target.closest("tr")?.querySelector("a")?.click();
});
byId("table-csv").addEventListener("click", () => {
  const keys = new Set([FIELDS[view.value][0].key, ...rows.flatMap(Object.keys)]);
  keys.delete("summary");
  saveCsv(
    view.value,
    [...keys],
    rows.map((row) => [...keys].map((key) => row[key])),
  );
});
filter.addEventListener("input", startOver);
box.addEventListener("scroll", showWindow, { passive: true });
