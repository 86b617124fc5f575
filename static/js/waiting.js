// Edits a message that waits for its turn.
import { on, post } from "./dom.js";
import { toast } from "./toasts.js";

on("click", "[data-opens=edit-message]", ({ dataset }) => {
  const form = document.querySelector("#edit-message form");
  form.action = dataset.action;
  form.elements.text.value = dataset.text;
});

on("submit", "#edit-message form", async (form, event) => {
  event.preventDefault();
  try {
    await post(form.action, new FormData(form));
    form.closest("dialog").close();
  } catch (error) {
    toast(error.message, "danger");
  }
});
