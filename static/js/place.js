// The sign-in page leads back to where a person was. A sign-in link knows nothing of that and leads
// to New task, so this tab remembers it.
import { leave } from "./dom.js";

const KEY = "place";
const next = new URLSearchParams(location.search).get("next");

if (location.pathname === "/sign-in/") {
  if (next && /^\/[\w-]/.test(next)) sessionStorage.setItem(KEY, next);
} else if (document.querySelector("[data-user]")) {
  const place = new URL(sessionStorage.getItem(KEY) ?? "/", location.origin);
  sessionStorage.removeItem(KEY);
  const isElsewhere = place.origin === location.origin && !["/", location.pathname].includes(place.pathname);
  if (isElsewhere && document.querySelector(".new-task")) leave(place.href, 200);
}
