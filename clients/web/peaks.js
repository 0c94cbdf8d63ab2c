// Finding a peak among sorted heights.

const MOST_REACH = 0.015; // of its height; the nearest K-beta is five times as far
const REACH_SIGMAS = 3.5;
const SIGMAS_PER_QUARTILES = 0.74;
const LEAST_PULSES = 8;
const STANDS_OUT = 3; // standard deviations above its two sides
const SHIFTS = 20;

// How many of the sorted values lie below this one.
export function rank(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const between = (sorted, low, high) => sorted.subarray(rank(sorted, low), rank(sorted, high));
export const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];

// The shortest run that holds `count` of the values.
function densest(sorted, count) {
  let best = 0;
  for (let i = 1; i + count <= sorted.length; i++) {
    if (sorted[i + count - 1] - sorted[i] < sorted[best + count - 1] - sorted[best]) best = i;
  }
  return sorted.subarray(best, best + count);
}

// The top of the smoothed spectrum, by mean shift. Of a doublet, this is the stronger line.
function summit(inside) {
  const core = densest(inside, Math.ceil(0.4 * inside.length)),
    width = (core.at(-1) - core[0]) / 2;
  let at = quantile(core, 0.5);
  for (let i = 0; i < SHIFTS && width > 0; i++) {
    let [weights, sum] = [0, 0];
    for (const value of inside) {
      const weight = Math.exp(-0.5 * ((value - at) / width) ** 2);
      weights += weight;
      sum += weight * value;
    }
    at = sum / weights;
  }
  return at;
}

// The strongest peak from `low` to `high`, or null: its `middle`, which drift does not move, its `top`, and
// its `reach` either way.
export function findPeak(sorted, low, high) {
  const sought = between(sorted, low, high);
  if (sought.length < LEAST_PULSES) return null;
  const step = Math.max(1, Math.floor(sought.length / 1000)),
    crowd = (value) => between(sorted, ...[-1, 1].map((side) => value + (side * Math.abs(value)) / 500)).length;
  let middle = sought.filter((_, i) => i % step === 0).reduce((a, b) => (crowd(b) > crowd(a) ? b : a));
  const most = MOST_REACH * Math.abs(middle);
  let reach = most,
    inside = null;
  for (let i = 0; i < SHIFTS; i++) {
    inside = between(sorted, middle - reach, middle + reach);
    if (inside.length < LEAST_PULSES) return null;
    const sigma = SIGMAS_PER_QUARTILES * (quantile(inside, 0.75) - quantile(inside, 0.25));
    middle = quantile(inside, 0.5);
    reach = Math.min(most, REACH_SIGMAS * sigma) || reach;
  }
  const sides = between(sorted, middle - 2 * reach, middle + 2 * reach).length - inside.length;
  if (inside.length - sides < STANDS_OUT * Math.sqrt(inside.length + sides)) return null;
  return { middle, top: summit(inside), reach };
}
