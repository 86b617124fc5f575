// The task's Preview tab: the frame with the app, and the services below it.
// Nothing is fetched, and no task is woken, until the tab shows.
import { on, when } from "./dom.js";
import { refresh } from "./regions.js";

// No top navigation: the app cannot take the person away from Foundry.
// A window that kept these limits could show no page with a Cross-Origin-Opener-Policy, such as Django's.
const SANDBOX = "allow-scripts allow-same-origin allow-forms allow-modals allow-popups allow-popups-to-escape-sandbox allow-downloads";
// A dev server notices an edit within a second, and then restarts.
const SETTLE_MS = 1_200;
const LONGEST_PATH = 2_000;

let reloading = 0;

/** @param {string} selector */
const find = (selector) => /** @type {HTMLElement | null} */ (document.querySelector(selector));
const isShown = () => Boolean(find('.review[data-tab="preview"]'));
const frame = () => /** @type {HTMLIFrameElement | null} */ (find(".preview-stage > iframe"));
const pathField = () => /** @type {HTMLInputElement | null} */ (find("#preview-path"));
const askedPort = () => new URLSearchParams(location.search).get("port");

/**
 * Make an element a region that follows these topics, or with none stop it being one.
 * @param {HTMLElement} element
 * @param {string | undefined} topics
 */
function follow(element, topics) {
  if (topics) element.dataset.refreshOn = topics;
  else delete element.dataset.refreshOn;
}

/** A fetched region comes without these attributes, so this runs after each. */
function point() {
  const panel = find(".preview");
  if (!panel) return;
  // Once an app shows, it stays, whichever ports open or close.
  const port = askedPort() ?? frame()?.dataset.port;
  const source = `${panel.dataset.tabSource}${port ? `?${new URLSearchParams({ port })}` : ""}`;
  for (const region of /** @type {NodeListOf<HTMLElement>} */ (panel.querySelectorAll("#preview-head, #preview-services"))) {
    region.dataset.source = source;
    follow(region, isShown() ? panel.dataset.topics : "");
  }
  // An answer that is on its way from the earlier source would be dropped.
  if (isShown() && panel.dataset.pointedAt !== source) refresh(find("#preview-head"));
  panel.dataset.pointedAt = source;
  for (const log of /** @type {NodeListOf<HTMLElement>} */ (panel.querySelectorAll(".service-log"))) {
    follow(log, isShown() && log.closest("details")?.open ? log.dataset.topics : "");
  }
}

/** @param {string} path */
function showPath(path) {
  const field = pathField();
  if (field && field !== document.activeElement) field.value = path;
}

/**
 * A new frame, because a new address in the old one would add to the browser's history.
 * @param {string} path
 */
function load(path) {
  const { port, origin, opensAt, tree } = find("#preview-head")?.dataset ?? {};
  const fresh = Object.assign(document.createElement("iframe"), { title: "Preview", allow: "clipboard-write *; fullscreen *" });
  fresh.setAttribute("sandbox", SANDBOX);
  Object.assign(fresh.dataset, { port, origin, tree, path });
  fresh.src = `${opensAt}?${new URLSearchParams({ framed: "", path })}`;
  find(".preview-stage")?.replaceChildren(fresh);
  showPath(path);
}

/** @param {HTMLElement} head */
function update({ dataset: { port, tree, reloadsItself } }) {
  const shown = frame();
  if (!port) return shown?.remove();
  if (shown?.dataset.port !== port) return isShown() ? load("/") : undefined;
  if (shown.dataset.tree === tree) return;
  shown.dataset.tree = tree;
  clearTimeout(reloading);
  if (reloadsItself !== undefined) return;
  reloading = window.setTimeout(() => shown.contentWindow?.postMessage("reload", shown.dataset.origin ?? ""), SETTLE_MS);
}

when("reviewing", () => {
  point();
  if (isShown()) document.querySelectorAll(".preview [data-refresh-on]").forEach(refresh);
});

when("rendered", (/** @type {HTMLElement} */ region) => {
  if (!region.closest?.(".preview")) return;
  if (region.id === "preview-head") update(region);
  // Once the answer's other region has been rendered too.
  queueMicrotask(point);
});

on("toggle", "details[data-service]", (/** @type {HTMLDetailsElement} */ details) => {
  point();
  if (details.open) refresh(details.querySelector(".service-log"));
});

on("click", "#preview-reload", () => load(frame()?.dataset.path ?? "/"));

on("keydown", "#preview-path", (/** @type {HTMLInputElement} */ field, /** @type {KeyboardEvent} */ event) => {
  if (event.key !== "Enter" || event.isComposing) return;
  // People also paste the address that the app printed.
  const typed = field.value.trim().replace(/^(https?:\/\/[^/]*|localhost:\d+)/i, "");
  const { pathname, search, hash } = new URL(`http://app/${typed.replace(/^[/\\]+/, "")}`);
  field.blur();
  load(pathname + search + hash);
});

for (const type of ["pointerdown", "focus"]) {
  on(type, "#preview-window", (/** @type {HTMLAnchorElement} */ link) => {
    link.search = new URLSearchParams({ path: frame()?.dataset.path ?? "/" }).toString();
  });
}

// The app can send these too, so a path is only ever text, and the server checks it.
addEventListener("message", ({ source, data }) => {
  const shown = frame();
  if (!shown || source !== shown.contentWindow || typeof data?.path !== "string") return;
  shown.dataset.path = data.path.slice(0, LONGEST_PATH);
  showPath(shown.dataset.path ?? "");
});
