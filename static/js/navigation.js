// Boosted links and forms replace only the view, so the sidebar and the socket stay.
// Other modules hear "navigating" when a new view is asked for, and "navigated" once it shows.
import { OFFLINE, announce, leave, reasonOf, when } from "./dom.js";
import { toast } from "./toasts.js";

/** Go to `url` as a boosted link would. */
export function visit(url) {
  const link = Object.assign(document.createElement("a"), { href: url, hidden: true });
  document.getElementById("view").append(link);
  htmx.process(link);
  link.click();
}

let latest = null;
let shown = null;

when("visit", visit);

document.addEventListener("htmx:beforeRequest", ({ detail }) => {
  if (!detail.boosted) return;
  latest = detail.xhr;
  announce("navigating");
});

document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  const { xhr, boosted, serverResponse } = detail;
  const contentType = xhr.getResponseHeader("Content-Type");
  const isView = serverResponse.includes('<div id="view"');
  const isRefusedForm = xhr.status === 400 && (boosted ? isView : contentType.includes("html"));
  if (xhr.status >= 400 && !isRefusedForm) {
    toast(reasonOf(xhr.status, contentType, serverResponse), "danger");
    return;
  }
  if (isRefusedForm) Object.assign(detail, { shouldSwap: true, isError: false });
  if (!boosted || xhr.status === 204) return;
  if (xhr !== latest) {
    detail.shouldSwap = false;
  } else if (isView) {
    const target = document.getElementById("main");
    Object.assign(detail, { target, selectOverride: "#view", swapOverride: "innerHTML" });
  } else {
    detail.shouldSwap = false;
    leave(xhr.responseURL, xhr.status);
  }
});

document.addEventListener("htmx:beforeOnLoad", ({ detail }) => {
  const next = detail.xhr.getResponseHeader("X-Visit");
  if (next) visit(next);
});

document.addEventListener("htmx:sendError", () => toast(OFFLINE, "danger"));
document.addEventListener("htmx:historyCacheMiss", () => announce("navigating"));
document.addEventListener("htmx:historyCacheMissLoadError", () => location.reload());

function arrived() {
  const view = document.getElementById("view");
  if (view === shown) return;
  announce("rendered", shown ? view : document.body);
  announce("navigated", (shown = view));
}

document.addEventListener("DOMContentLoaded", arrived);
document.addEventListener("htmx:load", ({ target }) => {
  arrived();
  announce("rendered", target);
});
