// On the page for a new task, shows the setup that is suggested for the chosen repository.
import { on, when } from "./dom.js";
import { refresh } from "./regions.js";

function follow() {
  const region = document.querySelector(".new-task #suggested-setup");
  const choice = document.querySelector(".new-task [name=repository]");
  if (!(region instanceof HTMLElement && choice instanceof HTMLSelectElement)) return;
  const source = choice.selectedOptions[0].dataset.suggestion;
  if (source === region.dataset.source) return;
  // Another repository's suggestion must not be accepted meanwhile.
  region.replaceChildren();
  Object.assign(region.dataset, { source, refreshOn: "environments" });
  refresh(region);
}

on("change", ".new-task [name=repository]", follow);
// After new-task.js, which restores the choice.
when("navigated", () => queueMicrotask(follow));
