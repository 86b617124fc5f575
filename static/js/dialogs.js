// Every dialog opens fresh: what was ticked or typed in it and then cancelled is gone.
// The button that opens one may give, in `data-value`, what its first field stands for now.
import { on } from "./dom.js";

const TEXT = "textarea, input:not([type]), input[type=text]";
// The server keeps the text of these as a draft, and the next key would send it whatever they hold.
const DRAFTED = "[hx-trigger*=input], [hx-trigger*=keyup], [data-draft]";

/** @param {Element} within */
const textFields = (within) =>
  /** @type {(HTMLInputElement | HTMLTextAreaElement)[]} */ ([...within.querySelectorAll(TEXT)]);

/** @param {HTMLElement} opener */
function freshen({ dataset }) {
  const dialog = document.getElementById(dataset.opens ?? "");
  if (!dialog) return;
  const fields = textFields(dialog);
  for (const field of fields) if (field.closest(DRAFTED)) field.defaultValue = field.value;
  if (dataset.value !== undefined && fields.length) fields[0].defaultValue = dataset.value;
  for (const form of dialog.querySelectorAll("form")) form.reset();
}

/**
 * A field that came with a stored value, such as a title, starts from the one that replaced it.
 * @param {HTMLFormElement} form
 * @param {CustomEvent<{xhr: XMLHttpRequest, elt: Element}>} event
 */
function keepSaved(form, { detail }) {
  if (detail.elt !== form || detail.xhr.status !== 204) return;
  for (const field of textFields(form)) if (field.hasAttribute("value")) field.defaultValue = field.value;
}

// Modules that fill in a dialog as it opens are loaded after this one, so they have the last word.
on("click", "[data-opens]", freshen);
on("htmx:afterRequest", "dialog form[hx-post]", keepSaved);
