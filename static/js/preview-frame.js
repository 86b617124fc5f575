// Runs on a preview's origin, around the app. It tells the task's page where the app is, and
// reloads the app when asked. Nothing is put into the app's own pages.

const LOOK_MS = 300;

const app = /** @type {Window} */ (document.querySelector("iframe")?.contentWindow);
let told = "";

/** Nothing, after a link to another site. */
function place() {
  try {
    return app.location.origin === location.origin ? app.location : null;
  } catch {
    return null;
  }
}

// An app can change its address without any event. Only Foundry's pages may hold this frame.
setInterval(() => {
  const { pathname = "", search = "", hash = "" } = place() ?? {};
  const path = pathname + search + hash;
  if (path && path !== told) parent.postMessage({ path: (told = path) }, "*");
}, LOOK_MS);

addEventListener("message", ({ source, data }) => {
  // Not `reload`, which would send a form again.
  const shown = source === parent && data === "reload" ? place() : null;
  if (shown?.hash) shown.reload();
  else shown?.replace(shown.href);
});

export {};
