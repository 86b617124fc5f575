// Completes `@file` anywhere in a message, and `/command` at its start.
import { isComposing } from "./composer.js";
import { on, parse, request, when } from "./dom.js";

const BOX = "#composer textarea";
const list = () => document.getElementById("suggestions");
// A note on why there are none is no choice, and leaves the keys alone.
const choices = () => [...list().querySelectorAll("button")];

function typedIn(box) {
  const before = box.value.slice(0, box.selectionStart);
  const found = /^(\/\S*)$/.exec(before) ?? /(?:^|\s)(@\S*)$/.exec(before.slice(-300));
  return found?.[1];
}

function select(box, option) {
  for (const each of list().children) each.setAttribute("aria-selected", each === option && !each.ariaDisabled);
  list().hidden = !option;
  if (option) box.setAttribute("aria-activedescendant", option.id);
  else box.removeAttribute("aria-activedescendant");
  option?.scrollIntoView({ block: "nearest" });
}

function accept(box, option) {
  const end = box.selectionStart;
  box.setRangeText(`${option.value} `, end - (typedIn(box) ?? "").length, end, "end");
  box.dispatchEvent(new Event("input", { bubbles: true }));
}

async function suggest(box) {
  const typed = typedIn(box);
  if (!typed) return select(box, null);
  if (!box.dataset.suggestions) return select(box, typed.startsWith("@") ? list().firstElementChild : null);
  const html = await request(`${box.dataset.suggestions}?${new URLSearchParams({ q: typed })}`)
    .then((response) => response.text())
    .catch(() => "");
  if (typedIn(box) !== typed || document.activeElement !== box) return;
  list().replaceChildren(parse(html));
  select(box, list().firstElementChild);
}

on("input", BOX, suggest);
// The sandbox has woken, or has its clone.
when("changed", ({ topic }) => {
  const box = document.querySelector(BOX);
  const isWaiting = box && !list().hidden && document.getElementById("suggestion-note");
  if (isWaiting && /^(changes|task):/.test(topic) && topic.endsWith(box.closest("[data-task]")?.dataset.task)) suggest(box);
});

on("keydown", BOX, (box, event) => {
  if (list().hidden || isComposing(event) || event.shiftKey) return;
  const options = choices();
  if (!options.length && event.key !== "Escape") return;
  const index = options.findIndex((option) => option.ariaSelected === "true");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) select(box, options.at((index + step) % options.length));
  else if (event.key === "Enter" || event.key === "Tab") accept(box, options[index]);
  else if (event.key === "Escape") select(box, null);
  else return;
  event.preventDefault();
});

on("focusout", BOX, (box) => list() && select(box, null));
on("mousedown", "#suggestions > *", (option, event) => {
  event.preventDefault();
  if (!option.ariaDisabled) accept(document.querySelector(BOX), option);
});
