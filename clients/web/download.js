// Saving what the page shows: plots as SVG, and tables as CSV.
import { element } from "./dom.js";
import { traceSvg } from "./trace.js";

const REVOKE_MS = 60000;

// The file is named after the moment, so that a folder of them sorts itself.
export function save(name, extension, type, text) {
  const now = new Date(),
    local = new Date(now - 60000 * now.getTimezoneOffset());
  const stamp = local.toISOString().slice(0, 19).replaceAll(":", "").replace("T", "-");
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: `kalpha-${name}-${stamp}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), REVOKE_MS);
}

// As the client writes it: what a spreadsheet would take for a formula gets a leading '.
function csvField(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : String(value ?? "");
  const text = value.replace(/\p{Cc}/gu, "?").replace(/^(?= *[=+\-@])/, "'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function saveCsv(name, header, rows) {
  const lines = [header, ...rows].map((row) => `${row.map(csvField).join(",")}\n`);
  save(name, "csv", "text/csv", lines.join(""));
}

// A button with data-svg="ID" saves that element, in the light theme, which suits paper.
addEventListener("click", ({ target }) => {
  if (!target.dataset?.svg) return;
  const root = document.documentElement,
    { theme } = root.dataset;
  const repaint = () => dispatchEvent(new Event("repaint"));
  root.dataset.theme = "light";
  try {
    const svg = traceSvg(document.getElementById(target.dataset.svg), repaint);
    save(target.dataset.name, "svg", "image/svg+xml", svg);
  } finally {
    root.dataset.theme = theme;
    repaint();
  }
});
