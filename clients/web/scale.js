// From values to colours.
import { known } from "./format.js";
import { quantile } from "./peaks.js";

// Points along viridis (van der Walt and Smith, CC0), and a blue to orange scale for signed values.
// Both can be read with any common colour blindness.
const VIRIDIS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const DIVERGING = [
  [0, 98, 170],
  [110, 172, 216],
  [214, 216, 218],
  [240, 164, 92],
  [200, 80, 0],
];
const SHADES = 128;

function shades(stops) {
  return Array.from({ length: SHADES }, (_, i) => {
    const at = (i / (SHADES - 1)) * (stops.length - 1),
      below = Math.min(Math.floor(at), stops.length - 2);
    const mixed = stops[below].map((part, k) =>
      Math.round(part + (stops[below + 1][k] - part) * (at - below)),
    );
    return `rgb(${mixed.join(" ")})`;
  });
}

// The least of 1, 2 or 5 times a power of ten that reaches `size`.
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size * (1 - 1e-9));
}

export const decimalsOf = (step) => Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));

export class Scale {
  constructor(name, stops = VIRIDIS) {
    Object.assign(this, { name, centred: stops === DIVERGING, shades: shades(stops), low: NaN, high: NaN });
  }

  // Span the bulk of the values, so that a few wild ones neither flatten the rest nor hide among them.
  // The ends stay put until they are well off, or the colours would flicker with every sweep.
  fit(values) {
    const sorted = Float64Array.from(values.filter(known)).sort();
    this.empty = !sorted.length;
    if (this.empty) return;
    const median = quantile(sorted, 0.5);
    const spread = Math.max(quantile(sorted, 0.75) - quantile(sorted, 0.25), 0.04 * Math.abs(median)) || 0.01;
    let low = Math.max(0, median - 2 * spread),
      high = median + 3.5 * spread;
    if (this.centred) {
      high = Math.abs(median) + 3 * spread;
      low = -high;
    }
    const step = roundStep((high - low) / 16),
      slack = 0.2 * (high - low);
    if (Math.abs(low - this.low) < slack && Math.abs(high - this.high) < slack) return;
    Object.assign(this, { step, low: step * Math.floor(low / step), high: step * Math.ceil(high / step) });
  }

  color(value) {
    const share = Math.min(1, Math.max(0, (value - this.low) / (this.high - this.low)));
    return this.shades[Math.round(share * (SHADES - 1))];
  }
}

export const scales = {
  fwhm_ev: new Scale("FWHM, eV"),
  rate_hz: new Scale("Rate, /s"),
  drift_ev: new Scale("Drift, eV"),
  change_ev: new Scale("Change, eV", DIVERGING),
};
