// Comments on lines. A note is one that is being written or one that waits to be sent. It says
// where it belongs in its data attributes, and follows its lines when the agent moves them.
import { on, parse, post, when } from "./dom.js";
import { morph } from "./morph.js";
import { showPane } from "./panes.js";
import { expand, fileAt, pathOf } from "./review-diffs.js";
import { describe, locate, numberOf, rangeBetween } from "./review-ranges.js";
import { toast } from "./toasts.js";

const editors = new Set();
// The line number on which a choice of lines began, and whether the pointer is still down.
let anchor = null;
let dragging = false;

const review = () => document.querySelector(".review");
const NUMBER = ".line > button";
const sideOf = (button) => ("old" in button.dataset ? "old" : "new");
const fileOf = (note) => decodeURIComponent(note.dataset.file);
const storageKey = () => `comments ${document.querySelector("[data-user]").dataset.user} ${review().dataset.changes}`;

/** Expand the context that holds a note's lines, if they are hidden. */
function reveal(note, file) {
  const { side, start, end } = note.dataset;
  for (const gap of file.querySelectorAll(".gap")) {
    const shift = side === "new" ? gap.dataset.shift : 0;
    const from = Math.max(start - shift, gap.dataset.start);
    const to = Math.min(end - shift + 1, gap.dataset.stop);
    if (from < to && to - from <= 200) expand(gap.closest(".file-content"), `${from}-${to}`);
  }
}

function place(note, file) {
  const lines = file && locate(note, file);
  const { dataset } = note;
  if (lines) {
    for (const line of lines) line.classList.add("noted");
  } else if (file) {
    reveal(note, file);
  }
  // A comment that waits shows the server's numbers, which are those that the agent gets.
  const found = !dataset.id && lines?.map((line) => numberOf(line, dataset.side)).filter(Boolean);
  const [start, end] = found ? [found[0], found.at(-1)] : [dataset.start, dataset.end];
  const numbers = start === end ? `line ${start}` : `lines ${start}–${end}`;
  const where = `${dataset.side === "old" ? "old " : ""}${numbers}${dataset.asDiff ? ", with what was removed" : ""}`;
  note.querySelector(".note-place").textContent = file ? `On ${where}` : `On ${fileOf(note)}, ${where}`;
  note.querySelector(".note-quote").textContent = dataset.quote;
  const home = lines?.at(-1) ?? file?.querySelector(".notes") ?? review().querySelector(".stray-notes");
  if (note.parentElement === home) return;
  const focused = note.contains(document.activeElement) && document.activeElement;
  home.append(note);
  if (focused) focused.focus({ preventScroll: true });
}

function placeAll() {
  const pending = [...document.querySelectorAll("#review-comments .note")];
  const versionOf = ({ dataset }) => [dataset.id, dataset.start, dataset.end, dataset.blob, dataset.outdated].join();
  const versions = new Set(pending.map(versionOf));
  for (const line of review().querySelectorAll(".noted")) line.classList.remove("noted");
  for (const panel of review().querySelectorAll(".review-panel")) {
    for (const copy of panel.querySelectorAll(".note[data-id]")) if (!versions.has(versionOf(copy))) copy.remove();
    for (const note of pending) {
      const file = fileAt(panel, fileOf(note));
      if (!file?.querySelector(".notes")) continue;
      const copy = file.querySelector(`[data-id="${note.dataset.id}"]`) ?? note.cloneNode(true);
      place(copy, file);
      htmx.process(copy);
    }
  }
  const shown = review().querySelector(`[data-panel="${review().dataset.tab}"]`);
  for (const editor of editors) place(editor, fileAt(shown, fileOf(editor)));
}

function openEditor(data, text = "") {
  const editor = document.getElementById("comment-editor").content.firstElementChild.cloneNode(true);
  Object.assign(editor.dataset, data);
  editor.elements.text.value = text;
  editors.add(document.adoptNode(editor));
  return editor;
}

function close(editor) {
  const number = editor.closest(".line")?.querySelector(`:scope > [data-${editor.dataset.side}]`);
  if (editor.contains(document.activeElement)) number?.focus({ preventScroll: true });
  editors.delete(editor);
  editor.remove();
  remember();
  placeAll();
}

/** What is half written survives a reload, and a visit to another page. */
function remember() {
  const written = [...editors].map((editor) => [{ ...editor.dataset }, editor.elements.text.value]);
  sessionStorage.setItem(storageKey(), JSON.stringify(written.filter(([, text]) => text)));
}

/** The lines from the anchor to `button`. */
function choose(button) {
  if (!anchor?.isConnected || anchor.closest(".file") !== button.closest(".file")) anchor = button;
  const lines = rangeBetween(anchor, button);
  unchoose();
  for (const line of lines) line.classList.add("chosen");
  return lines;
}

function unchoose() {
  for (const line of document.querySelectorAll(".line.chosen")) line.classList.remove("chosen");
}

function comment(button, { extending }) {
  const lines = choose(button);
  unchoose();
  const file = button.closest(".file");
  const data = { file: encodeURIComponent(pathOf(file)), ...describe(lines) };
  // Widening a choice takes along what was typed. Otherwise only an empty editor gives way.
  const last = [...editors].at(-1);
  const reused = last && (!last.elements.text.value || (extending && file.contains(last)));
  const editor = reused ? last : openEditor(data);
  Object.assign(editor.dataset, data);
  placeAll();
  remember();
  editor.elements.text.focus({ preventScroll: true });
  editor.scrollIntoView({ block: "nearest" });
}

const numberNear = (element, side) => {
  const line = element?.closest(".line");
  return line?.querySelector(`:scope > [data-${side}]`) ?? line?.querySelector(":scope > button");
};

on("pointerdown", `${NUMBER}:enabled`, (button, event) => {
  if (event.pointerType !== "mouse" || event.button) return;
  if (!event.shiftKey) anchor = button;
  dragging = true;
  choose(button);
});
on("pointerover", ".line", (line) => {
  if (dragging && anchor.closest(".file").contains(line)) choose(numberNear(line, sideOf(anchor)));
});
document.addEventListener("pointerup", ({ target }) => {
  if (!dragging) return;
  dragging = false;
  unchoose();
  // Released on the number where it was pressed, it is a click.
  const end = anchor.closest(".file")?.contains(target) && numberNear(target, sideOf(anchor));
  if (end && target !== document.activeElement) comment(end, { extending: false });
});

on("click", NUMBER, (button, event) => {
  // A finger has no Shift key: while the comment is still empty, a second tap ends a range.
  const last = [...editors].at(-1);
  const tapped = event.pointerType === "touch" && last && !last.elements.text.value;
  const extending = event.shiftKey || tapped;
  if (!extending && !button.parentElement.matches(".chosen")) anchor = button;
  comment(button, { extending });
});

// One number in each file is a tab stop. Arrows move from there, and with Shift choose a range.
on("keydown", NUMBER, (button, event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const lines = [...button.closest(".lines").querySelectorAll(".line")];
  const next = numberNear(lines[lines.indexOf(button.parentElement) + step], "new");
  if (!next) return;
  if (event.shiftKey && !document.querySelector(".chosen")) anchor = button;
  if (event.shiftKey) choose(next);
  else unchoose();
  next.focus();
});
on("focusin", NUMBER, (button) => {
  button.closest(".lines").querySelector(`${NUMBER}[tabindex="0"]`)?.setAttribute("tabindex", -1);
  button.tabIndex = 0;
});
on("focusout", NUMBER, (_, { relatedTarget }) => dragging || relatedTarget?.matches(NUMBER) || unchoose());

on("input", ".review .editor textarea", remember);
on("reset", ".review .editor", close);
on("keydown", ".review .editor", (editor, event) => {
  if (event.isComposing) return;
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) editor.requestSubmit();
  if (event.key === "Escape" && !editor.elements.text.value) close(editor);
});
on("submit", ".review .editor", async (editor, event) => {
  event.preventDefault();
  if (editor.ariaBusy) return;
  editor.ariaBusy = true;
  const { side, start, end, quote, blob = "", asDiff = "" } = editor.dataset;
  const fields = { path: fileOf(editor), side, start, end, blob, as_diff: asDiff, quote: quote.slice(0, 10_000), text: editor.elements.text.value };
  const list = document.getElementById("review-comments");
  try {
    const html = await (await post(editor.action, fields)).text();
    morph(list, parse(html).firstElementChild);
    if (list.isConnected) close(editor);
  } catch (error) {
    toast(error.message, "danger");
  } finally {
    editor.ariaBusy = null;
  }
});

on("click", "[data-finishes-review]", () => {
  showPane("chat");
  document.querySelector("#composer textarea").focus();
});

when("lines", (file) => {
  numberNear(file.querySelector(".line"), "new")?.setAttribute("tabindex", 0);
  placeAll();
});
when("rendered", ({ id }) => ["review-changes", "review-commits", "review-files", "review-comments"].includes(id) && placeAll());
when("reviewing", placeAll);
when("navigated", () => {
  editors.clear();
  if (!review()) return;
  for (const [data, text] of JSON.parse(sessionStorage.getItem(storageKey())) ?? []) openEditor(data, text);
});
