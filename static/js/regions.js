// Keeps parts of a page current. A region has an id and names the topics that it depends on:
//   <div id="…" data-refresh-on="topic other" data-source="URL">
// When the server says that a topic changed, the region is fetched again, from the current
// address unless it has a source, and morphed.
import { activate, parse, request, when } from "./dom.js";
import { morph } from "./morph.js";

const PAUSE = 100;
const stale = new Set();
const fetching = new Set();
const changedWhileNavigating = new Set();

const regions = () => [...document.querySelectorAll("[data-refresh-on]")];
const sourceOf = (region) => region.dataset.source ?? location.pathname + location.search;
const regionsOf = (source) => regions().filter((region) => sourceOf(region) === source);

/** Regions that share a source share a request, and a burst of changes costs at most two. */
export async function refresh(region) {
  const source = sourceOf(region);
  stale.add(source);
  if (fetching.has(source)) return;
  fetching.add(source);
  try {
    await null;
    while (stale.delete(source)) {
      const response = await request(source, { headers: { "X-Refresh": "true" } });
      const fresh = parse(await response.text());
      for (const old of regionsOf(source)) {
        const replacement = fresh.getElementById(old.id);
        if (!replacement) continue;
        morph(old, replacement);
        activate(old);
      }
      await new Promise((resolve) => setTimeout(resolve, PAUSE));
    }
  } catch (error) {
    // The socket refreshes every region when it is connected again.
    console.warn(`Could not refresh ${source}: ${error.message}`);
  } finally {
    fetching.delete(source);
  }
}

function refreshTopic(topic, within = document) {
  within.querySelectorAll(`[data-refresh-on~="${CSS.escape(topic)}"]`).forEach(refresh);
}

when("changed", ({ topic }) => {
  changedWhileNavigating.add(topic);
  refreshTopic(topic);
});
when("subscribed", () => regions().forEach(refresh));

// A view can be out of date on arrival, if something changed after the server rendered it.
when("navigating", () => changedWhileNavigating.clear());
when("navigated", (view) => changedWhileNavigating.forEach((topic) => refreshTopic(topic, view)));
