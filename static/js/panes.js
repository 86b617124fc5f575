// The width of the conversation beside the review, and on a phone which pane shows.
import { announce, on, when } from "./dom.js";

export function showPane(name) {
  document.querySelector(".task").dataset.pane = name;
  for (const tab of document.querySelectorAll("[data-shows-pane]")) {
    tab.ariaPressed = tab.dataset.showsPane === name;
  }
  announce("pane", name);
}

function split(splitter, wanted) {
  const percent = Math.min(Math.max(wanted, splitter.ariaValueMin), splitter.ariaValueMax);
  splitter.ariaValueNow = Math.round(percent);
  splitter.parentElement.style.setProperty("--split", `${percent}%`);
  localStorage.setItem("split", percent);
}

on("click", "[data-shows-pane]", (tab) => showPane(tab.dataset.showsPane));

on("pointerdown", ".splitter", (splitter, event) => {
  event.preventDefault();
  splitter.setPointerCapture(event.pointerId);
});
on("pointermove", ".splitter", (splitter, { pointerId, clientX }) => {
  if (!splitter.hasPointerCapture(pointerId)) return;
  const { left, width } = splitter.parentElement.getBoundingClientRect();
  split(splitter, (100 * (clientX - left)) / width);
});
on("keydown", ".splitter", (splitter, { key }) => {
  const step = { ArrowLeft: -5, ArrowRight: 5 }[key];
  if (step) split(splitter, Number(splitter.ariaValueNow) + step);
});

when("navigated", (view) => {
  view.querySelector("#session-tabs [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  const splitter = view.querySelector(".splitter");
  if (splitter) split(splitter, Number(localStorage.getItem("split") ?? 50));
});
