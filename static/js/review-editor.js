// Edits one file. What is typed stays in this browser until the server has saved it, because the
// save may wait for a turn, and be refused only then.
import { activate, on, parse, post, request, when } from "./dom.js";
import { refresh } from "./regions.js";
import { toast } from "./toasts.js";

/** @typedef {{text: string, blob: string, earlier?: string, job?: string}} Draft */

/** @type {Editor | null} */
let current = null;
let loads = 0;
// The line that the person was reading when they pressed the pencil.
let reading = 1;

const query = () => new URLSearchParams(location.search);

/**
 * @param {ParentNode} within
 * @param {string} selector
 */
const part = (within, selector) => /** @type {HTMLElement} */ (within.querySelector(selector));

/** @param {string} path */
function storageKey(path) {
  const { user } = part(document, "[data-user]").dataset;
  return `edit ${user} ${part(document, "[data-task]").dataset.task} ${path}`;
}

class Editor {
  /**
   * @param {HTMLFormElement} form
   * @param {string} path
   * @param {Draft | undefined} typed
   */
  constructor(form, path, typed) {
    this.form = form;
    this.path = path;
    this.key = storageKey(path);
    this.box = /** @type {HTMLTextAreaElement} */ (part(form, "[name=content]"));
    this.sending = false;
    /** @type {Draft} */
    this.draft = typed ?? JSON.parse(localStorage.getItem(this.key) ?? "null") ?? this.untouched();
    // A save from an earlier visit may have gone through since, which leaves nothing to restore.
    this.returned = Boolean(this.draft.job);
    this.show();
    if (this.draft.job) this.watch(this.draft.job);
    else this.focusAt(reading);
    reading = 1;
  }

  /** @param {number} line */
  focusAt(line) {
    const { box } = this;
    const at = box.value.split("\n", line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    box.setSelectionRange(at, at);
    box.focus();
    box.scrollTop = (line - 1) * parseFloat(getComputedStyle(box).lineHeight);
  }

  untouched() {
    return { text: this.box.defaultValue, blob: this.form.dataset.blob ?? "" };
  }

  show() {
    const { form, draft, box } = this;
    const { blob } = form.dataset;
    if (box.value !== draft.text) box.value = draft.text;
    box.hidden = !blob && !draft.text;
    box.readOnly = !blob || Boolean(draft.job);
    const isStale = Boolean(blob) && draft.blob !== blob && !draft.job;
    part(form, ".edit-stale").hidden = !isStale;
    part(form, ".edit-earlier").hidden = draft.earlier === undefined;
    part(form, "[name=earlier]").textContent = draft.earlier ?? "";
    form.querySelector("[type=submit]")?.toggleAttribute("disabled", isStale || Boolean(draft.job));
    part(form, "[data-cancels-edit]").textContent = draft.job ? "Close" : "Cancel";
  }

  get hasTyped() {
    return this.draft.text !== this.box.defaultValue || this.draft.earlier !== undefined;
  }

  remember() {
    try {
      if (this.hasTyped) localStorage.setItem(this.key, JSON.stringify(this.draft));
      else localStorage.removeItem(this.key);
    } catch {
      toast("This browser has no room to keep the edit. Stay here until it is saved.", "danger");
    }
  }

  edited() {
    this.draft.text = this.box.value;
    this.remember();
  }

  async save() {
    if (this.sending || this.draft.job) return;
    if (this.draft.text === this.box.defaultValue) return this.cancel();
    // Keys pressed while the request travels would not be in it.
    this.sending = this.box.readOnly = true;
    try {
      const fields = { path: this.path, blob: this.draft.blob, content: this.draft.text };
      const state = part(parse(await (await post(this.form.action, fields)).text()), "#edit-state");
      this.draft.job = state.dataset.job;
      this.returned = false;
      this.remember();
      this.watch(this.draft.job ?? "");
    } catch (error) {
      const { message, status } = /** @type {Error & {status?: number}} */ (error);
      if (status === 409 && this === current) await load(this.draft);
      if (!document.querySelector(".edit-stale:not([hidden])")) toast(message, "danger");
    } finally {
      this.sending = false;
      this.show();
    }
  }

  /** @param {string} job */
  watch(job) {
    const state = part(this.form, "#edit-state");
    state.dataset.source = `${this.form.dataset.state}?job=${job}`;
    state.dataset.refreshOn = `task:${part(document, "[data-task]").dataset.task}`;
    refresh(state);
  }

  /** @param {string | undefined} status */
  heard(status) {
    if (!this.draft.job || (status !== "done" && status !== "failed")) return;
    delete this.draft.job;
    if (status === "failed") {
      // The task's header says why. Loading again finds out whether the file is another now.
      this.remember();
      return load(this.draft);
    }
    localStorage.removeItem(this.key);
    return this.returned ? load() : this.leave();
  }

  restart() {
    this.draft = { ...this.untouched(), earlier: [this.draft.earlier, this.draft.text].filter(Boolean).join("\n") };
    this.remember();
    this.show();
    this.box.focus();
  }

  cancel() {
    if (!this.draft.job) {
      if (this.hasTyped && !confirm("Discard what you typed?")) return;
      localStorage.removeItem(this.key);
    }
    this.leave();
  }

  leave() {
    const link = /** @type {HTMLAnchorElement} */ (part(this.form, "[data-review-tab]"));
    link.search = query().get("from") === "files" ? "?tab=files" : "";
    link.click();
  }
}

/** @param {string} id */
const copyOf = (id) => /** @type {HTMLTemplateElement} */ (document.getElementById(id)).content.cloneNode(true);

/**
 * Fetch the file as it is now. An editor that is open stays until the answer is there.
 * @param {Draft} [typed]
 */
async function load(typed) {
  const panel = part(document, "#review-edit");
  const path = query().get("edit") ?? "";
  const number = ++loads;
  if (!current) panel.replaceChildren(copyOf("review-loading"));
  try {
    const response = await request(`${part(document, ".review").dataset.edit}?${new URLSearchParams({ path })}`);
    const form = /** @type {HTMLFormElement} */ (part(parse(await response.text()), "form"));
    if (number !== loads) return;
    panel.replaceChildren(form);
    current = new Editor(form, path, typed);
    activate(form);
  } catch (error) {
    if (number !== loads) return;
    if (current) return current.show();
    panel.replaceChildren(copyOf("review-failure"));
    part(panel, "span").textContent = /** @type {Error} */ (error).message;
  }
}

function followAddress() {
  const path = query().get("tab") === "edit" ? query().get("edit") : null;
  if (current?.form.isConnected && current.path === path) return;
  current = null;
  loads++;
  part(document, "#review-edit").replaceChildren();
  if (path !== null) load();
}

/** @param {{topic: string}} change */
function retryOnceAwake({ topic }) {
  const waiting = document.querySelector("#review-edit :is([data-problem=starting], [data-problem=failed])");
  if (waiting && topic === part(document, ".review").dataset.topic) load();
}

/** @param {HTMLElement} pencil */
function noteLine(pencil) {
  const { bottom } = pencil.getBoundingClientRect();
  const numbers = [...(pencil.closest(".file")?.querySelectorAll(".line > [data-new]") ?? [])];
  reading = Number(numbers.find((number) => number.getBoundingClientRect().top >= bottom)?.getAttribute("data-new") ?? 1);
}

/** @param {HTMLElement} element */
function noteState(element) {
  if (element.id === "edit-state") current?.heard(element.dataset.status);
}

/**
 * @param {HTMLFormElement} _
 * @param {Event} event
 */
function submitted(_, event) {
  event.preventDefault();
  current?.save();
}

/**
 * @param {HTMLFormElement} form
 * @param {KeyboardEvent} event
 */
function pressed(form, event) {
  if (!(event.ctrlKey || event.metaKey) || event.isComposing || !["Enter", "s"].includes(event.key)) return;
  event.preventDefault();
  if (form.querySelector("[type=submit]:enabled")) current?.save();
}

when("reviewing", followAddress);
when("changed", retryOnceAwake);
when("rendered", noteState);
on("click", "#review-edit [data-retries]", () => load());
on("click", "[data-edits]", noteLine);
on("input", ".edit-form [name=content]", () => current?.edited());
on("submit", ".edit-form", submitted);
on("keydown", ".edit-form", pressed);
on("click", "[data-cancels-edit]", () => current?.cancel());
on("click", "[data-restarts-edit]", () => current?.restart());
