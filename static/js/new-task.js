// On the page for a new task, the base follows the repository and the model follows the agent.
import { on, when } from "./dom.js";

const field = (name) => document.querySelector(`.new-task [name=${name}]`);

function followRepository() {
  field("base").placeholder = field("repository").selectedOptions[0].dataset.base || "The default";
}

function followAgent() {
  const { value, dataset } = field("agent").selectedOptions[0];
  field("model").value = dataset.model;
  field("model").setAttribute("list", `models-${value}`);
}

on("change", ".new-task [name=repository]", followRepository);
on("change", ".new-task [name=agent]", followAgent);
when("navigated", () => {
  if (!field("repository")) return;
  followRepository();
  followAgent();
});
