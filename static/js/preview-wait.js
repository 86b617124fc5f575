// Runs on the page that stands in for an app which is not listening, and loads the app once it is.
// The server holds each request until there is news.

const PAUSE_MS = 500;
const PAUSE_AFTER_FAILURE_MS = 3_000;

const main = () => /** @type {HTMLElement} */ (document.querySelector("main"));

async function wait() {
  for (let url; (url = main().dataset.waits); ) {
    const response = await fetch(url).catch(() => null);
    if (response?.status === 204) return location.reload();
    const page = new DOMParser().parseFromString((await response?.text().catch(() => "")) ?? "", "text/html");
    const fresh = page.querySelector("main.obstacle");
    if (fresh && fresh.getAttribute("data-waits") !== url) {
      document.title = page.title;
      main().replaceWith(fresh);
    }
    await new Promise((resolve) => setTimeout(resolve, fresh ? PAUSE_MS : PAUSE_AFTER_FAILURE_MS));
  }
}

wait();

export {};
