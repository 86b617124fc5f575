// The task's Network tab, which is fetched only while it shows, and the network settings.
import { on, when } from "./dom.js";
import { refresh } from "./regions.js";
import { toast } from "./toasts.js";

const isShown = () => Boolean(document.querySelector('.review[data-tab="network"]'));

when("reviewing", () => {
  const region = document.getElementById("review-network");
  if (!region) return;
  if (!isShown()) {
    delete region.dataset.refreshOn;
    return;
  }
  // The answer names the topics. Until it comes, any value makes this a region.
  region.dataset.refreshOn ??= "networks";
  refresh(region);
});

when("rendered", (/** @type {HTMLElement} */ region) => {
  if (region.id === "review-network" && !isShown()) delete region.dataset.refreshOn;
});

on("htmx:afterRequest", "form[data-saved]", (/** @type {HTMLElement} */ form, /** @type {CustomEvent} */ event) => {
  if (event.detail.successful) toast(form.dataset.saved);
});
