// Light or dark: the system's, unless the operator has chosen the other.
import { recall, remember } from "./saved.js";

const root = document.documentElement;
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (prefersDark.matches ? "dark" : "light");

function apply(theme) {
  root.dataset.theme = theme;
  dispatchEvent(new Event("themechange"));
}

export function switchTheme() {
  const theme = root.dataset.theme === "dark" ? "light" : "dark";
  remember("theme", theme === systemTheme() ? null : theme);
  apply(theme);
}

prefersDark.addEventListener("change", () => apply(recall("theme") ?? systemTheme()));
apply(recall("theme") ?? systemTheme());
