// The terminal's pane: collapsed to its bar until it is opened, and a tab of its own on a phone.
import { on, when } from "./dom.js";
import { showPane } from "./panes.js";
import { TerminalLink } from "./terminal-link.js";

const phone = matchMedia("(max-width: 800px)");

let pane = null;
let link = null;

const bar = () => pane.querySelector(".terminal-bar");
const isExpanded = () => bar().ariaExpanded === "true";
// Remembered task by task, because showing a terminal starts a shell and wakes a sandbox.
const memory = () => `${pane.id} ${document.querySelector("[data-user]").dataset.user}`;

function connectIfShown() {
  const isShown = pane?.querySelector(".terminal-body").offsetParent;
  if (isShown && pane.dataset.socket) link ??= new TerminalLink(pane);
}

function expand(expanded) {
  bar().ariaExpanded = expanded;
  if (expanded) localStorage.setItem(memory(), "open");
  else localStorage.removeItem(memory());
  connectIfShown();
}

export function toggleTerminal() {
  if (!pane) return;
  if (phone.matches) return showPane(pane.offsetParent ? "chat" : "terminal");
  expand(!isExpanded());
  bar().focus();
  if (isExpanded()) link?.focus();
}

function resize(wanted) {
  const grip = pane.querySelector(".terminal-grip");
  const percent = Math.min(Math.max(wanted, grip.ariaValueMin), grip.ariaValueMax);
  grip.ariaValueNow = Math.round(percent);
  pane.style.setProperty("--terminal-height", `${percent}%`);
  localStorage.setItem("terminal-height", percent);
}

when("navigated", (view) => {
  const shown = view.querySelector(".terminal-pane");
  if (shown === pane) return;
  link?.close();
  [pane, link] = [shown, null];
  if (!pane) return;
  resize(Number(localStorage.getItem("terminal-height") ?? 35));
  expand(localStorage.getItem(memory()) !== null);
});
when("pane", connectIfShown);
phone.addEventListener("change", connectIfShown);

on("click", ".terminal-bar", toggleTerminal);
on("click", "[data-restarts]", () => {
  link.start();
  link.focus();
});

// Taking the focus would put the phone's keyboard away.
on("mousedown", "[data-presses]", (_, event) => event.preventDefault());
on("click", "[data-presses]", ({ dataset }) => link.press(dataset.presses));

on("keydown", ".xterm", (_, event) => {
  if (!event.ctrlKey) return;
  // The shell gets Tab and Escape, so the keyboard needs another way out.
  if (event.code === "Backquote") {
    event.stopPropagation();
    (phone.matches ? document.querySelector("[data-shows-pane=terminal]") : bar()).focus();
  }
  // As in desktop terminals. Browsers would open their inspector.
  if (event.shiftKey && event.code === "KeyC") {
    event.preventDefault();
    document.execCommand("copy");
  }
});

on("pointerdown", ".terminal-grip", (grip, event) => {
  event.preventDefault();
  grip.setPointerCapture(event.pointerId);
});
on("pointermove", ".terminal-grip", (grip, { pointerId, clientY }) => {
  if (!grip.hasPointerCapture(pointerId)) return;
  const { bottom, height } = pane.parentElement.getBoundingClientRect();
  resize((100 * (bottom - clientY)) / height);
});
on("keydown", ".terminal-grip", (grip, { key }) => {
  const step = { ArrowUp: 5, ArrowDown: -5 }[key];
  if (step) resize(Number(grip.ariaValueNow) + step);
});
