// Numbers, times and names as the page shows them. An unknown is a dash.

const UNKNOWN = "–";
const grouped = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

export const known = Number.isFinite;
export const fixed = (value, decimals) =>
  known(value) ? value.toFixed(decimals).replace("-", "−") : UNKNOWN;
export const significant = (value, digits) => String(Number(value.toPrecision(digits)));
export const whole = (value) => (known(value) ? grouped.format(value) : UNKNOWN);
export const percent = (share) => (known(share) ? `${fixed(100 * share, 1)}%` : UNKNOWN);
export const rate = (hz) => (hz >= 1000 ? whole(hz) : fixed(hz, hz >= 10 ? 1 : 2));
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const signed = (value, decimals) => (value > 0 ? "+" : "") + fixed(value, decimals);

// With a capital, unless it starts with an address or a name from a program.
export const sentence = (text) =>
  text.replace(/^(?!kalpha)[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());

// Two decimals, or more where the error would otherwise show as zero.
export const decimalsFor = (error) =>
  error > 0 ? Math.min(4, Math.max(2, Math.ceil(-Math.log10(error)))) : 2;

export function withError(value, error) {
  const decimals = decimalsFor(error);
  return fixed(value, decimals) + (known(value) && known(error) ? ` ± ${fixed(error, decimals)}` : "");
}

// "tail 20%, high tail 5%", or as much as applies.
export const tails = ({ tail_fraction, high_tail_fraction }) =>
  [
    ["tail", tail_fraction],
    ["high tail", high_tail_fraction],
  ]
    .filter(([, share]) => share >= 0.005)
    .map(([name, share]) => `${name} ${fixed(100 * share, 0)}%`)
    .join(", ");

export function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

// Local time, with the date unless that is today's.
export function moment(unixSeconds) {
  if (!known(unixSeconds)) return UNKNOWN;
  const date = new Date(1000 * unixSeconds);
  const two = (number) => String(number).padStart(2, "0");
  const time = [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${time}`;
}

export function lineName(line) {
  const parts = /^([A-Z][a-z]?)([KLM])(Alpha|Beta)(\d*)$/.exec(line);
  return parts ? `${parts[1]} ${parts[2]}${parts[3] === "Alpha" ? "α" : "β"}${parts[4]}` : line;
}

export const statusName = (status) => status?.replaceAll("_", " ") ?? "not fitted yet";

export const limitName = (limit) => limit?.replace("_", "-") ?? "";

// The tone of a status, for the style sheet.
export const statusTone = (status) =>
  ({ ok: "good", poor_fit: "warn", no_line: "bad", not_converged: "bad" })[status] ?? "";

// A channel's name, column and row, as far as they are known.
export function place(channel) {
  const position = known(channel.column) ? `column ${channel.column}, row ${channel.row ?? UNKNOWN}` : null;
  return [channel.name, position].filter(Boolean).join(" · ");
}
