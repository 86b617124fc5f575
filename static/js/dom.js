// The few helpers that every module uses.
import { credentials } from "./credentials.js";
import { sendOnce } from "./once.js";

export { csrfToken } from "./credentials.js";

/** Call `handler(element, event)` for events on or inside whatever matches `selector`. */
export function on(type, selector, handler) {
  const listener = (event) => {
    const element = event.target.closest?.(selector);
    if (element) handler(element, event);
  };
  // Capturing also catches the events that do not bubble, such as toggle and scroll.
  document.addEventListener(type, listener, true);
}

export function announce(name, detail) {
  document.dispatchEvent(new CustomEvent(`foundry:${name}`, { detail }));
}

export function when(name, handler) {
  document.addEventListener(`foundry:${name}`, (event) => handler(event.detail));
}

export function parse(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  return template.content;
}

/** Make new markup live: htmx attributes, and whatever listens for "rendered". */
export function activate(element) {
  htmx.process(element);
  announce("rendered", element);
}

/** Load another page, unless a listener for "leaving" objects. `status` is of the answer that asks. */
export function leave(url, status) {
  const leaving = new CustomEvent("foundry:leaving", { detail: { url, status }, cancelable: true });
  if (document.dispatchEvent(leaving)) location.assign(url);
}

/** The server's reason for a failed request, in words. */
export function reasonOf(status, contentType, body) {
  // These come from a proxy in front of a server that is down.
  if (status >= 502 && status <= 504) return OFFLINE;
  if (contentType?.startsWith("text/plain") && body) return body;
  const stated = parse(body).querySelector("[data-reason]")?.textContent;
  return stated ?? `The server answered with status ${status}.`;
}

export const OFFLINE = "Foundry cannot be reached. Check your connection and try again.";

/** Fetch as htmx would. It throws an Error whose message is fit to show. */
export async function request(url, options = {}) {
  const headers = { "HX-Request": "true", "HX-Current-URL": location.href, ...credentials(), ...options.headers };
  const response = await fetch(url, { ...options, headers }).catch(() => {
    throw new Error(OFFLINE);
  });
  const { status } = response;
  if (response.headers.has("HX-Redirect")) leave(response.headers.get("HX-Redirect"), status);
  if (response.ok) return response;
  const reason = reasonOf(status, response.headers.get("Content-Type"), await response.text());
  throw Object.assign(new Error(reason), { status });
}

export function post(url, fields, options = {}) {
  const body = fields instanceof FormData ? fields : new URLSearchParams(fields);
  return sendOnce((headers) => request(url, { method: "POST", body, headers, ...options }));
}
