// Entering and forgetting the token.
import { askAccess, setToken } from "./api.js";
import { byId, showText } from "./dom.js";
import { state } from "./state.js";

const dialog = byId("token-dialog"),
  form = byId("token-form"),
  problem = byId("token-problem");

export function askForToken() {
  form.reset();
  showText(problem, null);
  if (!dialog.open) dialog.showModal();
}

export function watchToken(onChange) {
  byId("token-cancel").addEventListener("click", () => dialog.close());
  byId("token-open").addEventListener("click", () => {
    if (!state.rights.may_change) {
      askForToken();
      return;
    }
    setToken(null);
    onChange();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const token = form.elements.token.value.trim();
    const rights = /^[!-~]+$/.test(token) ? await askAccess(token).catch(() => null) : {};
    if (!rights?.may_change) {
      showText(problem, rights ? "That is not the token." : "kalphad did not answer.");
      return;
    }
    setToken(token);
    form.reset();
    dialog.close();
    onChange();
  });
}
