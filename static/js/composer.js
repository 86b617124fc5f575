// Sends the composer's text, and until then keeps it: on the server, and in this browser for as
// long as the server has not confirmed it.
import { announce, on, parse, post, request, when } from "./dom.js";
import { merge, rewrite } from "./merging.js";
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
    this.version = form.querySelector("#draft").dataset.version;
    this.backup = `draft ${document.querySelector("[data-user]").dataset.user} ${form.dataset.draft}`;
    const unsaved = localStorage.getItem(this.backup);
    const base = localStorage.getItem(`${this.backup} base`) ?? this.saved;
    if (unsaved !== null) this.edited((this.box.value = merge(base, unsaved, this.saved)));
    this.fit();
  }

  fit() {
    this.box.style.height = "auto";
    if (this.box.scrollHeight) this.box.style.height = `${this.box.scrollHeight}px`;
  }

  edited() {
    this.key = null;
    this.fit();
    this.backUp();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.save(), SAVE_AFTER);
  }

  backUp() {
    try {
      localStorage.setItem(this.backup, this.box.value);
      localStorage.setItem(`${this.backup} base`, this.saved);
    } catch {
      // Storage is full, but the server's copy follows in a moment.
    }
  }

  save() {
    clearTimeout(this.timer);
    const saving = inOrder(async () => {
      const text = this.box.value;
      if (text !== this.saved) {
        try {
          const response = await post(this.form.dataset.draft, { text, version: this.version });
          [this.saved, this.version] = [text, response.headers.get("X-Version")];
        } catch (error) {
          if (error.status !== 412) throw error;
          return this.catchUp();
        }
      }
      if (this.box.value !== text) return this.backUp();
      if (localStorage.getItem(this.backup) !== text) return;
      for (const key of [this.backup, `${this.backup} base`]) localStorage.removeItem(key);
    });
    saving.catch((error) => error.status && toast(error.message, "danger"));
  }

  /** Take in what was typed or sent in another browser. */
  adopt(version) {
    // What was heard may be older than this browser's last save, so it is read again behind that.
    const reading = inOrder(() => (version !== this.version || this.unanswered) && this.catchUp());
    // The draft is heard of again once the socket is back.
    reading.catch(() => {});
  }

  async catchUp() {
    const response = await request(this.form.dataset.draft);
    const { text, version } = parse(await response.text()).getElementById("draft").dataset;
    // Changing the text would break off a composition, and a message on its way is what was seen.
    // It is read again when they end.
    if (this.composing || this.sending) return;
    // The person was told that their message did not get through, so its text stays whole.
    if (this.unanswered && !text) this.saved = this.version = "";
    this.unanswered = false;
    if (version === this.version) return;
    const hasTyped = this.box.value !== this.saved;
    rewrite(this.box, merge(this.saved, this.box.value, text));
    [this.saved, this.version, this.key] = [text, version, null];
    if (hasTyped) this.edited();
    else this.fit();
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
      this.unanswered = !error.status || error.status >= 500;
      toast(error.message, "danger");
    } finally {
      this.sending = false;
      this.adopt();
    }
  }

  async deliver(text, key) {
    const fields = new FormData(this.form);
    if (!text.trim() && !fields.has("attachment")) return this.box.focus();
    fields.set("text", text);
    fields.set("key", key);
    fields.set("version", this.version);
    const response = await post(this.form.action, fields);
    // Whatever was typed while the message travelled stays.
    if (this.box.value.startsWith(text)) this.box.value = this.box.value.slice(text.length);
    this.saved = this.version = "";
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
when("rendered", (element) => element.id === "draft" && current?.adopt(element.dataset.version));

on("input", "#composer textarea", () => current.edited());
on("compositionstart", "#composer textarea", () => (current.composing = true));
on("compositionend", "#composer textarea", () => {
  current.composing = false;
  current.adopt();
});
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
