// On the page for a new task, the base and the agent follow the repository, and the model the agent.
// What was chosen stays with the draft until the task has been started.
// Typing has the server prepare a sandbox for it.
import { on, post, when } from "./dom.js";

const OPTIONS = ["repository", "agent", "mode", "base", "branch", "model"];
const SETTLE = 400;
const RENEW = 3_500;
const field = (name) => document.querySelector(`.new-task [name=${name}]`);
const key = () => `options ${document.querySelector("[data-user]").dataset.user} ${location.pathname}`;

let settling, prepared, agentWasChosen;

function follow() {
  const { base, pattern } = field("repository").selectedOptions[0].dataset;
  field("base").placeholder = base || "The default";
  field("branch").placeholder = pattern || "Named after the task";
  field("model").setAttribute("list", `models-${field("agent").value}`);
}

function useDefaultModel() {
  field("model").value = field("agent").selectedOptions[0].dataset.model;
}

function useDefaultAgent() {
  field("agent").value = field("repository").selectedOptions[0].dataset.agent;
  useDefaultModel();
}

function prepare() {
  if (!field("text")?.value) return;
  const url = field("repository").selectedOptions[0].dataset.prepare;
  const choice = { agent: field("agent").value, model: field("model").value };
  const what = JSON.stringify([url, choice]);
  if (what === prepared?.what && Date.now() - prepared.at < RENEW) return;
  prepared = { what, at: Date.now() };
  // Without it the task only starts later.
  post(url, choice).catch(() => {});
}

function prepareSoon() {
  settling ??= setTimeout(() => {
    settling = null;
    prepare();
  }, SETTLE);
}

on("input", ".new-task [name=text]", prepareSoon);
on("change", ".new-task [form=composer]", prepareSoon);

on("input", ".new-task [form=composer]", ({ name }) => {
  if (name === "repository" && !agentWasChosen) useDefaultAgent();
  if (name === "agent") useDefaultModel();
  agentWasChosen ||= name === "agent" || name === "model";
  follow();
  localStorage.setItem(key(), JSON.stringify(OPTIONS.map((each) => [each, field(each).value])));
});

when("navigated", () => {
  if (!field("repository")) return;
  [prepared, agentWasChosen] = [null, false];
  useDefaultAgent();
  for (const [name, value] of JSON.parse(localStorage.getItem(key())) ?? []) {
    const { options } = field(name);
    if (!options || [...options].some((option) => option.value === value)) field(name).value = value;
  }
  follow();
});
when("sent", () => localStorage.removeItem(key()));
