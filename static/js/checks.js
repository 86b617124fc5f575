// The log of a task's check, which is fetched only while it shows.
import { on, when } from "./dom.js";
import { refresh } from "./regions.js";

const isShown = () => document.getElementById("check-toggle")?.ariaExpanded === "true";

on("click", "#check-toggle", (/** @type {HTMLElement} */ toggle) => {
  toggle.ariaExpanded = String(!isShown());
  const region = document.getElementById("check-output");
  if (!region) return;
  if (!isShown()) {
    delete region.dataset.refreshOn;
    return;
  }
  // The answer names the topics. Until it comes, any value makes this a region.
  region.dataset.refreshOn ??= "checks";
  refresh(region);
});

when("rendered", (/** @type {HTMLElement} */ region) => {
  if (region.id === "check-output" && !isShown()) delete region.dataset.refreshOn;
});
