// The switcher: type a few letters, and go to a task or a page.
import { isComposing } from "./composer.js";
import { activate, on, parse, request, when } from "./dom.js";
import { toast } from "./toasts.js";

const dialog = () => document.getElementById("switcher");
const box = () => dialog().querySelector("input");
const options = () => [...dialog().querySelectorAll("[role=option]")];
const selected = () => dialog().querySelector("[aria-selected=true]");

let searching = null;

export function toggleSwitcher() {
  if (dialog().open) return dialog().close();
  box().value = "";
  show("");
  dialog().showModal();
  search();
}

function select(chosen) {
  for (const option of options()) option.ariaSelected = option === chosen;
  box().setAttribute("aria-activedescendant", chosen?.id ?? "");
  chosen?.scrollIntoView({ block: "nearest" });
}

function show(html) {
  const results = document.getElementById("switcher-results");
  results.replaceChildren(parse(html));
  activate(results);
  // Nobody opens the switcher to stay where they are, so it starts on the task before this one.
  const task = !box().value && document.querySelector("[data-task]")?.dataset.task;
  select(options().find(({ id }) => id !== `result-${task}`));
}

/** One request at a time, until the results are those of what the box holds. */
async function catchUp() {
  const source = document.querySelector("[data-switcher]").dataset.switcher;
  for (let q = null; q !== box().value; ) {
    q = box().value;
    show(await (await request(`${source}?${new URLSearchParams({ q })}`)).text());
  }
}

function search() {
  searching ??= catchUp()
    .catch((error) => {
      show("");
      toast(error.message, "danger");
    })
    .finally(() => (searching = null));
}

on("click", "[data-switcher]", toggleSwitcher);
on("input", "#switcher input", search);
on("keydown", "#switcher input", async (_, event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (isComposing(event) || !(step || event.key === "Enter")) return;
  event.preventDefault();
  // Fingers are quicker than the answer.
  await searching;
  if (step) select(options().at((options().indexOf(selected()) + step) % options().length));
  else if (dialog().open) selected()?.click();
});
on("pointermove", "#switcher [role=option]", select);
on("click", "#switcher", (_, { target }) => target === dialog() && dialog().close());
when("navigating", () => dialog()?.close());
