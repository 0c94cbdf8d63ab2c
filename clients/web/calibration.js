// A channel's calibration, folded away under a summary of one line.
import { byId, element, facts, setChildren, setText } from "./dom.js";
import { counted, fixed, known, lineName, moment, percent, sentence, significant, whole } from "./format.js";

function linesTable(lines) {
  const row = (tag, ...cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  return element(
    "table",
    {},
    row("th", "Line", "Energy, eV", "Height", "Photons"),
    ...lines.map(({ name, energy_ev, height, photons }) =>
      row(
        "td",
        name ? lineName(name) : "point",
        fixed(energy_ev, 1),
        significant(height, 6),
        photons ? whole(photons) : "",
      ),
    ),
  );
}

function describe(calibration) {
  const {
    state,
    reason,
    height,
    lines,
    pulses,
    power,
    slope_error,
    drift_ev,
    cut_fraction,
    steps,
    learned_ns,
  } = calibration;
  if (state === "none")
    return ["none yet", [element("p", {}, sentence(reason ?? "too few pulses have arrived."))]];
  const summary =
    state === "user"
      ? `set by hand, ${counted(lines.length, "point")}`
      : `learned from ${counted(lines.length, "line")}`;
  return [
    summary,
    [
      element(
        "dl",
        {},
        ...facts([
          ["Height", height],
          ["Learned", pulses > 0 && `${moment(Number(learned_ns) / 1e9)}, from ${counted(pulses, "pulse")}`],
          ["Power law", known(power) && fixed(power, 3)],
          ["Slope error", slope_error > 0 && percent(slope_error)],
          ["Drift corrected", `${fixed(drift_ev, 2)} eV rms`],
          ["Cut as pile-up", percent(cut_fraction)],
          ["Gain steps", steps > 0 && whole(steps)],
        ]),
      ),
      linesTable(lines),
    ],
  ];
}

// `calibrations` is the reply to `calibrate`, or null; `result` says which height the energies come from.
export function showCalibration(calibrations, result) {
  const calibration = calibrations?.find(({ height }) => height === result?.height) ?? calibrations?.[0];
  let [summary, parts] = ["unknown", []];
  if (result?.height === "energy")
    [summary, parts] = ["not needed", [element("p", {}, "This channel's source sends energies.")]];
  else if (calibration) [summary, parts] = describe(calibration);
  setText(byId("calibration").querySelector(".aside"), summary);
  setChildren(byId("calibration").lastChild, parts);
}
