// What the map can be coloured by.
import { Choice, element } from "./dom.js";
import { known, signed } from "./format.js";
import { scales } from "./scale.js";
import { changed, state } from "./state.js";

const choice = new Choice("map-metric", changed);
const quantities = new Map();

// `scale` has a `name`, fit(values) and color(value); one of categories also has keys(), as [colour, text].
// `describe` gives a line for a channel's tooltip, or null. `offered` says whether its button shows.
// `read` gives a channel's value, by default its member `key`.
export function addQuantity({ key, label, scale = scales[key], offered = () => true, read, describe }) {
  quantities.set(key, { key, scale, offered, read: read ?? ((channel) => channel[key]), describe });
  if (!choice.button(key)) choice.group.append(element("button", { value: key }, label));
  choice.set(choice.value);
}

export const colorBy = (key) => choice.set(key);

// The chosen one, or the FWHM once that is no longer offered.
export function chosenQuantity() {
  for (const { key, offered } of quantities.values()) choice.button(key).hidden = !offered();
  if (choice.button(choice.value).hidden) choice.set("fwhm_ev");
  return quantities.get(choice.value);
}

export const describeQuantities = (channel) =>
  [...quantities.values()].map(({ offered, describe }) => offered() && describe?.(channel)).filter(Boolean);

const changeOf = ({ channel }) => state.changes.get(channel);

addQuantity({ key: "fwhm_ev" });
addQuantity({ key: "rate_hz", label: "Rate" });
addQuantity({ key: "drift_ev", label: "Drift" });
addQuantity({
  key: "change_ev",
  label: "Change",
  offered: () => Boolean(state.changes),
  read: changeOf,
  describe: (channel) => known(changeOf(channel)) && `${signed(changeOf(channel), 2)} eV across the mark`,
});
