// Keeps what is entered in a form until the server has taken it, or the person gives it up by
// Discard, Cancel, a reload or signing out. Whenever the form shows again, it is filled in again.
//
// It is kept in memory, and in this tab's storage while Foundry loads another page. Secrets
// (passwords, and fields marked `data-secret`) are never stored: the page stays instead, or asks.
import { shownTo } from "./credentials.js";
import { announce, on, when } from "./dom.js";
import { addressOf, fieldsIn, fill, isField, isSecret, nameOfField, nameOfForm, valuesOf } from "./fields.js";
import { toast } from "./toasts.js";

/** @typedef {{form: string, field: string, values: string[], secret: boolean, dialog?: string, refused?: boolean, submitted?: boolean}} Entry */

const STORED = "typed";
const SIGN_OUT = "/sign-out/";
const isSignedIn = Boolean(document.querySelector("[data-csrf]"));

/** @type {Entry[]} */
let entries = [];
let isLeaving = false;
/** @type {WeakSet<Element>} The fields that hold their entry, if they have one. */
const filled = new WeakSet();
/** @type {WeakMap<XMLHttpRequest, Entry[]>} */
const travelling = new WeakMap();
/** @type {WeakMap<Element, Element>} */
const notices = new WeakMap();

/** @param {HTMLFormElement} form */
function entriesOf(form) {
  const name = nameOfForm(form);
  return entries.filter((entry) => entry.form === name);
}

/** @param {Entry[]} gone */
const forget = (gone) => (entries = entries.filter((entry) => !gone.includes(entry)));

/** @param {import("./fields.js").Field & {form: HTMLFormElement}} field */
const entryOf = (field) => entriesOf(field.form).find((entry) => entry.field === nameOfField(field));

/** @param {Event} event */
function note({ target }) {
  if (!isSignedIn || !isField(target) || target.matches("[type=password]:autofill")) return;
  const earlier = entryOf(target);
  if (earlier) forget([earlier]);
  filled.add(target);
  entries.push({
    form: nameOfForm(target.form),
    field: nameOfField(target),
    values: valuesOf(target),
    secret: isSecret(target),
    dialog: target.closest("dialog")?.id,
  });
}

/**
 * @param {HTMLFormElement} form
 * @param {string} text
 * @param {HTMLElement} control
 */
function tell(form, text, control) {
  const notice = Object.assign(document.createElement("p"), { className: "notice warning unsaved", role: "status" });
  control.className = "button small";
  notice.append(Object.assign(document.createElement("span"), { textContent: text }), control);
  notices.get(form)?.remove();
  notices.set(form, notice);
  form.before(notice);
  return notice;
}

/** @param {ParentNode} within */
function restore(within) {
  if (!entries.length) return;
  /** @type {Set<HTMLFormElement>} */
  const changed = new Set();
  for (const field of fieldsIn(within)) {
    const entry = entryOf(field);
    if (!entry || filled.has(field) || field.closest("dialog:not([open])")) continue;
    filled.add(field);
    // A refused form comes back without its secrets, and says by itself that it is not saved.
    if (fill(field, entry.values) && !entry.dialog && !entry.refused) changed.add(field.form);
    entry.refused = false;
  }
  for (const form of changed) {
    const discard = Object.assign(document.createElement("button"), { type: "button", textContent: "Discard" });
    discard.onclick = () => form.reset();
    const save = [...form.querySelectorAll("[type=submit]:not([form])")].at(-1)?.textContent?.trim();
    const notice = tell(form, `What you entered below is not saved yet.${save ? ` Press “${save}” for that.` : ""}`, discard);
    // Or else all that the person sees is the other form's "saved".
    const { top } = notice.getBoundingClientRect();
    const isOutOfSight = top < 0 || top > innerHeight - notice.offsetHeight;
    if (isOutOfSight && document.getElementById("toasts")) toast("Another form on this page is not saved yet.", "warning");
  }
}

/** By its own button, which also fetches its form or fills it in. */
function reopenDialog() {
  for (const { dialog: id, form } of entries) {
    const dialog = document.getElementById(id ?? "");
    if (!(dialog instanceof HTMLDialogElement) || dialog.open) continue;
    const address = form.split(" ")[0];
    const openers = /** @type {HTMLElement[]} */ ([...document.querySelectorAll(`[data-opens="${id}"]`)]);
    // Dialogs have the same ids in every task.
    const isHere = (address.match(/[0-9a-f-]{36}/g) ?? []).every((key) => document.getElementById("view")?.innerHTML.includes(key));
    const opener = openers.find(({ dataset }) => (dataset.action ?? address) === address);
    if (!opener || !isHere) continue;
    const kept = entries;
    opener.click();
    // Opening has reset its form.
    entries = kept;
    return restore(dialog);
  }
}

const formsWithSecrets = () =>
  fieldsIn(document)
    .filter((field) => isSecret(field) && field.value && entryOf(field) && !entryOf(field)?.submitted)
    .map((field) => field.form);

/**
 * Whether another page may load. If a secret would be lost by that, this does something else.
 * @param {string} url
 * @param {number} status
 */
function mayLeave(url, status) {
  const forms = formsWithSecrets();
  if (forms.length && status === 401) {
    for (const form of forms) {
      const link = Object.assign(document.createElement("a"), { href: url, target: "_blank", textContent: "Sign in" });
      tell(form, "Your sign-in has run out. Sign in again in a new tab, then save this here.", link).scrollIntoView({ block: "nearest" });
    }
    return false;
  }
  if (forms.length && new URL(url, location.href).pathname === location.pathname) {
    announce("visit", url);
    // A whole page load is asked for when the sidebar has changed.
    announce("changed", { topic: "inbox" });
    return false;
  }
  return (isLeaving = true);
}

function store() {
  const open = entries.filter((entry) => !entry.secret);
  if (isLeaving && open.length) sessionStorage.setItem(STORED, JSON.stringify({ user: shownTo(), entries: open }));
}

function load() {
  const stored = /** @type {{user: string, entries: Entry[]} | null} */ (JSON.parse(sessionStorage.getItem(STORED) ?? "null"));
  if (!stored) return;
  // Only the page that follows can tell whether a form that the browser sent itself got through.
  const wasTurnedAway = location.pathname === "/sign-in/" || document.querySelector("[data-expired]");
  stored.entries = stored.entries.filter((entry) => wasTurnedAway || !entry.submitted);
  for (const entry of stored.entries) entry.submitted = entry.refused = false;
  if (!isSignedIn) return sessionStorage.setItem(STORED, JSON.stringify(stored));
  sessionStorage.removeItem(STORED);
  if (stored.user === shownTo()) entries = stored.entries;
}

/** @param {HTMLFormElement} form */
function giveUp(form) {
  forget(entriesOf(form));
  notices.get(form)?.remove();
}

document.addEventListener("htmx:beforeRequest", (event) => {
  const { elt, xhr, requestConfig } = /** @type {CustomEvent} */ (event).detail;
  // A button with an address of its own does something other than save the form.
  const isSaving = !requestConfig.triggeringEvent?.submitter?.hasAttribute("formaction");
  if (elt instanceof HTMLFormElement && isSaving) travelling.set(xhr, entriesOf(elt));
});

document.addEventListener("htmx:beforeOnLoad", (event) => {
  const { elt, xhr } = /** @type {CustomEvent} */ (event).detail;
  const sent = travelling.get(xhr) ?? [];
  for (const entry of sent) entry.refused = xhr.status === 400;
  if (sent.length && xhr.status < 400) {
    forget(sent);
    notices.get(elt)?.remove();
  }
  const url = xhr.getResponseHeader("HX-Redirect") ?? (xhr.getResponseHeader("HX-Refresh") && location.href);
  if (url && !mayLeave(url, xhr.status)) event.preventDefault();
});

document.addEventListener("foundry:leaving", (event) => {
  const { url, status } = /** @type {CustomEvent} */ (event).detail;
  if (!mayLeave(url, status)) event.preventDefault();
});

addEventListener("submit", ({ target, defaultPrevented }) => {
  const form = /** @type {HTMLFormElement} */ (target);
  if (addressOf(form) === SIGN_OUT) entries = [];
  if (defaultPrevented) return;
  for (const entry of entriesOf(form)) entry.submitted = true;
  isLeaving = true;
});

addEventListener("beforeunload", (event) => isLeaving && formsWithSecrets().length && event.preventDefault());
addEventListener("pagehide", store);
addEventListener("pageshow", ({ persisted }) => {
  if (!persisted) return;
  // Back has brought this page out of the browser's memory, with all that it holds.
  isLeaving = false;
  sessionStorage.removeItem(STORED);
});
addEventListener("input", note, true);
on("reset", "form", giveUp);
on("close", "dialog", (/** @type {HTMLDialogElement} */ dialog) => dialog.querySelectorAll("form").forEach(giveUp));
when("rendered", restore);
// Once htmx has made the buttons live.
when("navigated", () => setTimeout(reopenDialog));
load();
