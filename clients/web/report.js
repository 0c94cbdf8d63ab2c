// Saving the report, which the daemon writes.
import { command } from "./api.js";
import { byId, setText, showText } from "./dom.js";
import { save } from "./download.js";
import { known, sentence } from "./format.js";

const dialog = byId("report-dialog"),
  form = byId("report-form"),
  problem = byId("report-problem"),
  button = byId("report-save");

// The fields hold local times.
function span() {
  const times = ["start_time", "end_time"].map((key) => [key, new Date(form.elements[key].value) / 1000]);
  return Object.fromEntries(times.filter(([, time]) => known(time)));
}

byId("report-open").addEventListener("click", () => {
  showText(problem, null);
  dialog.showModal();
});
byId("report-cancel").addEventListener("click", () => dialog.close());
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  button.disabled = true;
  setText(button, "Writing…");
  try {
    save("report", "html", "text/html", (await command("report", span())).html);
    dialog.close();
  } catch (error) {
    showText(problem, sentence(error.message));
  }
  button.disabled = false;
  setText(button, "Save");
});
