// Keyboard shortcuts. Which key does what is written once, in the list that `?` shows.
import { isComposing } from "./composer.js";
import { when } from "./dom.js";
import { visit } from "./navigation.js";
import { showPane } from "./panes.js";
import { toggleSwitcher } from "./switcher.js";
import { toggleTerminal } from "./terminal.js";

const FIELDS = "input:not([type=checkbox], [type=radio]), textarea, select, [contenteditable]";
const SEQUENCE_TIME = 1500;
const IS_APPLE = /Mac|iP/.test(navigator.platform);

const find = (selector) => document.querySelector(selector);
// The field of a dialog that has just closed keeps the focus until the next frame.
const isField = (element) => element.matches(FIELDS) && !element.closest("dialog:not([open])");

// Opening a task moves it to the top of the sidebar, so a walk keeps the order it began with.
let walk = null;

function stepTask(step) {
  const tasks = walk?.tasks ?? [...document.querySelectorAll("#feed a")].map((link) => link.href);
  const index = (walk?.index ?? tasks.findIndex((url) => location.href.startsWith(url))) + step;
  if (!tasks[index]) return;
  visit(tasks[index]);
  walk = { tasks, index };
}

function stepSession(step) {
  const tabs = [...document.querySelectorAll("#session-tabs .tabs > a")];
  if (tabs.length < 2) return;
  tabs.at((tabs.findIndex((tab) => tab.ariaCurrent) + step) % tabs.length).click();
}

const COMMANDS = {
  search: () => (find("#task-filters") ? find("#task-filters input").select() : toggleSwitcher()),
  newTask: () => find("#new-task-link").click(),
  nextTask: () => stepTask(1),
  previousTask: () => stepTask(-1),
  allTasks: () => find("#all-tasks-link").click(),
  notifications: () => find("#notifications-link").click(),
  help: () => find("#shortcuts").showModal(),
  compose() {
    if (find(".task")) showPane("chat");
    find("#composer textarea")?.focus();
  },
  toggleTerminal,
  nextSession: () => stepSession(1),
  previousSession: () => stepSession(-1),
};

let previous = { key: "", timeStamp: 0 };

function commandFor({ key, timeStamp }) {
  key = key.toLowerCase();
  const inSequence = timeStamp - previous.timeStamp < SEQUENCE_TIME;
  const listed = (keys) => find(`#shortcuts [data-keys="${CSS.escape(keys)}"]`);
  const row = (inSequence && listed(`${previous.key} ${key}`)) || listed(key);
  previous = { key: row ? "" : key, timeStamp };
  return COMMANDS[row?.dataset.does];
}

function opensSwitcher({ key, ctrlKey, metaKey, altKey, shiftKey, target }) {
  // In a field on a Mac, Ctrl+K deletes to the end of the line.
  const held = metaKey || (ctrlKey && !(IS_APPLE && isField(target)));
  return held && !altKey && !shiftKey && key.toLowerCase() === "k";
}

/** AltGr, and Option on a Mac, are how many layouts type a bracket. */
function isChord(event) {
  if (event.getModifierState("AltGraph")) return false;
  return event.ctrlKey || event.metaKey || (event.altKey && !IS_APPLE);
}

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  // Autofill sends events that have no key.
  if (!key || event.defaultPrevented || isComposing(event) || !find("#shortcuts")) return;
  if (target.closest(".xterm") || find("dialog[open]:not(#switcher)")) return;
  if (opensSwitcher(event)) {
    event.preventDefault();
    toggleSwitcher();
  } else if (isField(target) || find("dialog[open]")) {
    if (key === "Escape" && target.closest("#composer, #task-filters")) {
      event.preventDefault();
      target.blur();
    }
  } else if (!isChord(event) && key.length === 1) {
    const command = commandFor(event);
    if (command) event.preventDefault();
    command?.();
  }
});

when("navigating", () => (walk = null));
when("rendered", (element) => {
  if (!IS_APPLE) return;
  for (const key of element.querySelectorAll("kbd[data-modifier]")) key.textContent = "⌘";
});
