// A question's form goes when somebody else answers it or its turn ends. What was being typed in it
// then moves to the message box.
import { when } from "./dom.js";
import { toast } from "./toasts.js";

const MOVED = "That question is closed. What you had typed is now in the message box.";

/** @type {Map<HTMLInputElement, Element>} Each field with text, and its entry in the transcript. */
const typed = new Map();
/** @type {WeakSet<HTMLFormElement>} */
const sent = new WeakSet();

document.addEventListener("input", ({ target }) => {
  if (!(target instanceof HTMLInputElement) || target.type !== "text" || !target.form) return;
  const entry = target.closest(".entry-question");
  if (!entry) return;
  typed.set(target, entry);
  sent.delete(target.form);
});

document.addEventListener("htmx:beforeRequest", (event) => {
  const { elt, xhr } = /** @type {CustomEvent} */ (event).detail;
  const fields = [...typed].filter(([field]) => field.form === elt);
  if (!fields.length) return;
  // The entry can change before the answer to this request arrives.
  sent.add(elt);
  xhr.addEventListener("loadend", () => {
    if (xhr.status >= 200 && xhr.status < 300) return fields.forEach(([field]) => typed.delete(field));
    sent.delete(elt);
    rescue();
  });
});

function rescue() {
  const box = document.querySelector("#composer textarea");
  for (const [field, entry] of typed) {
    if (field.isConnected || (field.form && sent.has(field.form))) continue;
    typed.delete(field);
    // If the entry has left the page too, its form is filled in again when it comes back.
    if (!entry.isConnected || !field.value.trim() || !(box instanceof HTMLTextAreaElement)) continue;
    box.value = [box.value, field.value].filter(Boolean).join("\n");
    box.dispatchEvent(new Event("input", { bubbles: true }));
    toast(MOVED, "warning");
  }
}

when("rendered", rescue);
