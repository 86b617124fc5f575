// Menus, dialogs, and these attributes:
//   data-opens="ID"  data-closes   open and close a <dialog>
//   data-copy="TEXT"               copies the text
//   data-submits                   on a field or its form: submits when the value changes
//   data-resets                    on a form: empties it once the server has taken it
import { on } from "./dom.js";
import { toast } from "./toasts.js";

const openMenus = () => document.querySelectorAll(".menu[open]");

document.addEventListener("click", ({ target }) => {
  for (const menu of openMenus()) {
    if (!menu.contains(target) || target.closest(".menu-items :is(a, button)")) menu.open = false;
  }
});

document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  for (const menu of openMenus()) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});

on("click", "[data-opens]", (button) => document.getElementById(button.dataset.opens).showModal());
on("click", "[data-closes]", (button) => button.closest("dialog").close());
on("htmx:afterRequest", "dialog form[hx-post]", (form, { detail }) => {
  if (detail.xhr.status === 204) form.closest("dialog").close();
});
on("htmx:afterRequest", "form[data-resets]", (form, { detail }) => {
  if (detail.xhr.status === 204) form.reset();
});
on("change", "[data-submits]", (_, { target }) => target.form.requestSubmit());

on("click", "[data-copy]", async (button) => {
  try {
    await navigator.clipboard.writeText(button.dataset.copy);
    toast("Copied");
  } catch {
    // Browsers offer the clipboard only on HTTPS and localhost.
    prompt("Copy this:", button.dataset.copy);
  }
});
