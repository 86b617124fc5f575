// Sends the composer's text, and until then keeps it: on the server, and in this browser for as
// long as the server has not confirmed it.
import { announce, on, parse, post, request, when } from "./dom.js";
import { visit } from "./navigation.js";
import { toast } from "./toasts.js";

const SAVE_AFTER = 400;

let current = null;

// Saves, uploads and sends run one after another, so that a late save cannot revive a sent draft.
let line = Promise.resolve();
export function inOrder(work) {
  const result = line.then(work);
  line = result.catch(() => {});
  return result;
}

class Composer {
  constructor(form) {
    this.form = form;
    this.box = form.elements.text;
    this.saved = this.box.defaultValue;
    this.backup = `draft ${document.querySelector("[data-user]").dataset.user} ${form.dataset.draft}`;
    const unsaved = localStorage.getItem(this.backup);
    if (unsaved !== null) this.edited((this.box.value = unsaved));
    this.fit();
  }

  fit() {
    this.box.style.height = "auto";
    if (this.box.scrollHeight) this.box.style.height = `${this.box.scrollHeight}px`;
  }

  edited() {
    this.key = null;
    this.fit();
    try {
      localStorage.setItem(this.backup, this.box.value);
    } catch {
      // Storage is full, but the server's copy follows in a moment.
    }
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.save(), SAVE_AFTER);
  }

  save() {
    clearTimeout(this.timer);
    const saving = inOrder(async () => {
      const text = this.box.value;
      if (text !== this.saved) await post(this.form.dataset.draft, { text });
      this.saved = text;
      if (localStorage.getItem(this.backup) === text) localStorage.removeItem(this.backup);
    });
    saving.catch((error) => error.status && toast(error.message, "danger"));
  }

  /** Take what was typed in another browser, unless the person is at work in this one. */
  adopt(heard) {
    if (heard === this.saved || this.inUse) return;
    // What was heard may be older than this browser's last save, so it is read again behind that.
    const reading = inOrder(async () => {
      const response = await request(this.form.dataset.draft);
      const text = parse(await response.text()).getElementById("draft")?.dataset.text;
      if (text === undefined || this.inUse) return;
      this.box.value = this.saved = text;
      this.fit();
    });
    // The draft is heard of again once the socket is back.
    reading.catch(() => {});
  }

  get inUse() {
    const focused = document.hasFocus() && document.activeElement === this.box;
    return focused || this.sending || this.box.value !== this.saved;
  }

  async send() {
    if (this.sending) return;
    this.sending = true;
    const text = this.box.value;
    // Kept until the text changes, so that sending again after a lost answer is harmless.
    const key = (this.key ??= crypto.getRandomValues(new Uint32Array(4)).join("-"));
    try {
      await inOrder(() => this.deliver(text, key));
    } catch (error) {
      toast(error.message, "danger");
    } finally {
      this.sending = false;
    }
  }

  async deliver(text, key) {
    const fields = new FormData(this.form);
    if (!text.trim() && !fields.has("attachment")) return this.box.focus();
    fields.set("text", text);
    fields.set("key", key);
    const response = await post(this.form.action, fields);
    // Whatever was typed while the message travelled stays.
    if (this.box.value.startsWith(text)) this.box.value = this.box.value.slice(text.length);
    this.saved = "";
    this.form.querySelector("#draft").replaceChildren();
    this.edited();
    announce("sent");
    if (response.headers.has("X-Visit")) visit(response.headers.get("X-Visit"));
  }
}

when("navigated", (view) => {
  current?.save();
  const form = view.querySelector("#composer");
  current = form && new Composer(form);
});
when("subscribed", () => current?.save());
when("rendered", (element) => element.id === "draft" && current?.adopt(element.dataset.text));

on("input", "#composer textarea", () => current.edited());
on("focusout", "#composer textarea", () => current?.save());
on("submit", "#composer", (_, event) => {
  event.preventDefault();
  current.send();
});

/** Safari ends a composition just before the Enter that ends it, which it marks with code 229. */
export const isComposing = (event) => event.isComposing || event.keyCode === 229;

// Bubbling, so that the list of suggestions has had its say.
document.addEventListener("keydown", (event) => {
  if (event.target !== current?.box || event.key !== "Enter" || event.defaultPrevented) return;
  if (event.shiftKey || isComposing(event)) return;
  event.preventDefault();
  current.send();
});
