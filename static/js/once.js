// Gives each press of a button a token, by which the server knows a repeat (foundry/core/once.py).
// The token is made here because much of a page is rendered once for all who watch it.
//
// Pressing again is a repeat while there is no answer, and for a moment after one, which ends as
// soon as the person does something else.

const HEADER = "Foundry-Once";
const MOMENT = 500;

/** @typedef {{sender: EventTarget | null, token: string, repeatsUntil: number}} Press */

/** @type {Press | null} */
let last = null;
/** @type {Event | null} */
let submission = null;
/** @type {WeakMap<object, Press>} By the configuration of htmx's request. */
const presses = new WeakMap();

/** @param {EventTarget | null} sender */
function press(sender) {
  if (last?.sender !== sender || performance.now() > last.repeatsUntil) {
    last = { sender, token: crypto.getRandomValues(new Uint32Array(4)).join("-"), repeatsUntil: 0 };
  }
  last.repeatsUntil = Infinity;
  return last;
}

/** @param {Press} answered */
const settle = (answered) => (answered.repeatsUntil = performance.now() + MOMENT);

/** A proxy gives these for a server that may have acted all the same. @param {number} [status] */
const isLost = (status) => !status || (status >= 502 && status <= 504);

/**
 * For a script that sends a form by itself, as it is submitted.
 * @param {(headers: Record<string, string>) => Promise<Response>} send
 */
export async function sendOnce(send) {
  if (!submission?.eventPhase) return send({});
  const pressed = press(submission.target);
  try {
    const response = await send({ [HEADER]: pressed.token });
    settle(pressed);
    return response;
  } catch (error) {
    if (!isLost(/** @type {{status?: number}} */ (error).status)) settle(pressed);
    throw error;
  }
}

/** The button or form that sends something when `target` is clicked. @param {EventTarget | null} target */
function senderOf(target) {
  const button = target instanceof Element ? target.closest("button") : null;
  if (button?.hasAttribute("hx-post")) return button;
  return button?.type === "submit" ? button.form : null;
}

function moveOn() {
  if (last?.repeatsUntil !== Infinity) last = null;
}

/** @param {MouseEvent} event */
function clicked(event) {
  const sender = senderOf(event.target);
  if (sender && event.detail > 1) {
    // By the second click of a double click, another button may be under the pointer.
    event.preventDefault();
    event.stopImmediatePropagation();
  } else if (sender !== last?.sender) {
    moveOn();
  }
}

addEventListener("click", clicked, true);
addEventListener("input", moveOn, true);
addEventListener("pageshow", () => (last = null));
addEventListener("submit", (event) => (submission = event), true);

// Last of all, when it is known that the browser sends the form itself.
addEventListener("submit", ({ target, defaultPrevented }) => {
  const field = /** @type {HTMLFormElement} */ (target).elements.namedItem("once");
  if (!defaultPrevented && field instanceof HTMLInputElement) field.value = press(target).token;
});

document.addEventListener("htmx:configRequest", (event) => {
  const { detail } = /** @type {CustomEvent} */ (event);
  // What is saved as it is typed needs none.
  if (detail.verb === "get" || ["input", "change"].includes(detail.triggeringEvent?.type)) return;
  const pressed = press(detail.elt);
  presses.set(detail, pressed);
  detail.headers[HEADER] = pressed.token;
});

document.addEventListener("htmx:beforeOnLoad", (event) => {
  const { xhr, requestConfig } = /** @type {CustomEvent} */ (event).detail;
  const pressed = presses.get(requestConfig);
  // The button stays on show until the next page has loaded.
  const leadsAway = ["HX-Redirect", "HX-Refresh", "X-Visit"].some((name) => xhr.getResponseHeader(name));
  if (pressed && !leadsAway && !isLost(xhr.status)) settle(pressed);
});
