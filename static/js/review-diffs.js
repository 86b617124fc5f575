// Loads each file's lines as it nears the viewport, and again only when its content is another.
// A `.file` names the address in `data-content`. Others hear "lines" when new ones are in place.
import { announce, on, parse, request, when } from "./dom.js";
import { toast } from "./toasts.js";

const NEAR = "900px";
const LINE_HEIGHT = 20;
// Browsers open six connections to a host, and sending a message must not wait for one.
const AT_ONCE = 3;

// For each `.file-content`: the `address` last asked for, the `ranges` of unchanged lines to show,
// and the two as the server last `accepted` them.
const states = new WeakMap();
const observers = new WeakMap();
const near = new Set();
let loading = 0;
let wakings = 0;

export const pathOf = (file) => decodeURIComponent(file.dataset.path);
export const fileAt = (within, path) =>
  [...within.querySelectorAll(".file[data-path]")].find((file) => pathOf(file) === path);

function stateOf(content) {
  if (!states.has(content)) states.set(content, { ranges: [] });
  return states.get(content);
}

function addressOf(content) {
  const { ranges, wanted } = stateOf(content);
  const { dataset } = content.closest(".file");
  if ("held" in dataset && !wanted) return null;
  return dataset.content + (ranges.length ? `&show=${ranges}` : "");
}

function distanceFromView(content) {
  const { top, bottom } = content.getBoundingClientRect();
  return Math.max(0, -bottom, top - innerHeight);
}

function loadNear() {
  const nearestFirst = [...near].sort((one, other) => distanceFromView(one) - distanceFromView(other));
  for (const content of nearestFirst) {
    if (!content.isConnected) near.delete(content);
    else if (loading < AT_ONCE) load(content);
  }
}

async function load(content) {
  const state = stateOf(content);
  const address = addressOf(content);
  if (!address || address === state.address || state.busy) return;
  const began = wakings;
  const { ranges } = state;
  Object.assign(state, { address, busy: true, wanted: true });
  loading++;
  try {
    const fresh = parse(await (await request(address)).text());
    const problem = fresh.querySelector("[data-problem]");
    state.failed = Boolean(problem);
    // The sandbox came up while the answer that it was down travelled.
    if (problem && began !== wakings) state.address = null;
    if (!problem) state.accepted = { address, ranges };
    if (content.isConnected) replace(content, fresh);
  } catch (error) {
    if (error.status === 400 && state.accepted && state.accepted.ranges !== ranges) {
      Object.assign(state, state.accepted);
      toast(error.message, "danger");
    } else if (content.isConnected) {
      state.failed = true;
      const message = document.getElementById("review-failure").content.cloneNode(true);
      message.querySelector("span").textContent = error.message;
      replace(content, message);
    }
  } finally {
    state.busy = false;
    loading--;
    loadNear();
  }
}

function replace(content, fresh) {
  const file = content.closest(".file");
  const focused = content.contains(document.activeElement) && document.activeElement;
  const restoreScroll = holdStill(content);
  content.replaceChildren(fresh);
  content.style.minHeight = "";
  announce("lines", file);
  restoreScroll();
  if (!focused) return;
  const same = focused.isConnected ? focused : counterpart(content, focused);
  (same ?? content.closest(".review-panel")).focus({ preventScroll: true });
}

/** The button that has taken the place of one that is gone. */
function counterpart(content, button) {
  const { old, new: number, shows } = button.dataset;
  if (!shows) return content.querySelector(old ? `[data-old="${old}"]` : `[data-new="${number}"]`);
  const [start, stop] = shows.split("-");
  const next = button.ariaLabel === "Expand up" ? `[data-shows$="-${start}"]` : `[data-shows^="${stop}-"]`;
  const line = content.querySelector(`[data-old="${start}"]`)?.parentElement;
  return content.querySelector(next) ?? line?.querySelector("[data-new]");
}

/** Note what the person is looking at. The function returned scrolls it back to where it was. */
function holdStill(content) {
  const panel = content.closest(".review-panel");
  const { top, bottom } = panel.getBoundingClientRect();
  const topOf = (element) => element.getBoundingClientRect().top;
  const inView = (element) => element.getBoundingClientRect().bottom > top + 1 && topOf(element) < bottom;
  const file = [...panel.querySelectorAll(".file")].find(inView);
  if (!file || !panel.scrollTop) return () => {};
  const editor = document.activeElement.closest(".review-panel .editor");
  const lines = content.closest(".file") === file ? [...content.querySelectorAll(".line")].filter(inView) : [];
  // Old numbers hold while the agent edits. An added line is known by its text, if that is unique.
  const keyOf = (line) => line.querySelector("[data-old]")?.dataset.old ?? `+${line.querySelector("code").textContent}`;
  const anchors = [editor && inView(editor) && editor, ...lines, file].filter(Boolean);
  const before = anchors.map((anchor) => [anchor, topOf(anchor)]);
  return () => {
    const byKey = new Map();
    for (const line of lines.length ? content.querySelectorAll(".line") : []) {
      byKey.set(keyOf(line), byKey.has(keyOf(line)) ? null : line);
    }
    for (const [anchor, was] of before) {
      const now = anchor.matches(".line") ? byKey.get(keyOf(anchor)) : anchor;
      if (now?.isConnected) return panel.scrollBy(0, topOf(now) - was);
    }
  };
}

/** Show more unchanged lines: `range` is "START-STOP", in old numbers. */
export function expand(content, range) {
  const state = stateOf(content);
  if (state.ranges.includes(range)) return;
  state.ranges = [...state.ranges, range];
  load(content);
}

function observerOf(panel) {
  const noticed = (entries) => {
    for (const { target, isIntersecting } of entries) near[isIntersecting ? "add" : "delete"](target);
    loadNear();
  };
  if (!observers.has(panel)) {
    observers.set(panel, new IntersectionObserver(noticed, { root: panel, rootMargin: NEAR }));
  }
  return observers.get(panel);
}

when("rendered", (region) => {
  const panel = region.parentElement;
  if (!panel?.matches(".review-panel")) return;
  for (const content of region.querySelectorAll(".file-content:empty")) {
    const { lines = 0, held } = content.closest(".file").dataset;
    content.style.minHeight = held === undefined ? `${(Number(lines) + 4) * LINE_HEIGHT}px` : "";
    observerOf(panel).observe(content);
  }
  loadNear();
});

function retry() {
  wakings++;
  for (const content of document.querySelectorAll(".file-content")) {
    if (stateOf(content).failed) stateOf(content).address = null;
  }
  loadNear();
}

when("changed", ({ topic }) => topic === document.querySelector(".review")?.dataset.topic && retry());
when("subscribed", retry);
on("click", ".file-content [data-retries]", retry);

on("click", "[data-loads]", (button) => {
  const content = button.closest(".file").querySelector(".file-content");
  button.disabled = stateOf(content).wanted = true;
  load(content);
});
on("click", "[data-shows]", (button) => expand(button.closest(".file-content"), button.dataset.shows));
on("click", ".file-toggle", (button) => {
  button.ariaExpanded = button.ariaExpanded !== "true";
  button.closest(".file").scrollIntoView({ block: "nearest" });
});

on("load", ".images img", (image) => {
  const caption = image.parentElement.querySelector(".dimensions");
  caption.textContent = `${image.naturalWidth} × ${image.naturalHeight}`;
});
on("error", ".images img", async (image) => {
  const reason = await request(image.src).then(
    () => "This file is not an image that the browser can show.",
    (error) => error.message,
  );
  image.replaceWith(Object.assign(document.createElement("p"), { className: "muted", textContent: reason }));
});

// Side by side, a selection of text stays on the side where it began.
on("pointerdown", ".lines code", (code) => {
  code.closest(".lines").dataset.copying = code.matches(".twin, .delete > code") ? "old" : "new";
});
