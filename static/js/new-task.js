// On the page for a new task, the base follows the repository and the model follows the agent.
// What was chosen stays with the draft until the task has been started.
import { on, when } from "./dom.js";

const OPTIONS = ["repository", "agent", "mode", "base", "model"];
const field = (name) => document.querySelector(`.new-task [name=${name}]`);
const key = () => `options ${document.querySelector("[data-user]").dataset.user} ${location.pathname}`;

function follow() {
  field("base").placeholder = field("repository").selectedOptions[0].dataset.base || "The default";
  field("model").setAttribute("list", `models-${field("agent").value}`);
}

function useDefaultModel() {
  field("model").value = field("agent").selectedOptions[0].dataset.model;
}

on("input", ".new-task [form=composer]", ({ name }) => {
  if (name === "agent") useDefaultModel();
  follow();
  localStorage.setItem(key(), JSON.stringify(OPTIONS.map((each) => [each, field(each).value])));
});

when("navigated", () => {
  if (!field("repository")) return;
  useDefaultModel();
  for (const [name, value] of JSON.parse(localStorage.getItem(key())) ?? []) {
    const { options } = field(name);
    if (!options || [...options].some((option) => option.value === value)) field(name).value = value;
  }
  follow();
});
when("sent", () => localStorage.removeItem(key()));
