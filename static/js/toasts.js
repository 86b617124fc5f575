// Short-lived messages: Django's own, and the reasons for failed requests.
import { on, when } from "./dom.js";

const TONES = { success: "good", error: "danger" };

export function toast(text, tone = "good") {
  const toasts = document.getElementById("toasts");
  [...toasts.children].find((shown) => shown.textContent === text)?.remove();
  const notice = document.createElement("p");
  Object.assign(notice, { className: `notice ${tone}`, textContent: text });
  toasts.append(notice);
  // Shown anew each time, which puts it above any open dialog.
  toasts.hidePopover();
  toasts.showPopover();
  setTimeout(() => notice.remove(), tone === "good" ? 4000 : 12000);
}

on("click", "#toasts > *", (notice) => notice.remove());

when("navigated", (view) => {
  for (const message of view.querySelectorAll("[data-toast]")) {
    toast(message.textContent, TONES[message.dataset.toast] ?? message.dataset.toast);
    message.remove();
  }
});
