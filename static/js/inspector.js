// The inspector's entry point. Its socket says whose jobs changed, and regions.js fetches them.
import { announce } from "./dom.js";
import "./regions.js";
import "./times.js";

const FORBIDDEN = 4403;
const root = document.querySelector(".inspector");
let failures = 0;

function connect() {
  const socket = new WebSocket(new URL("/admin/live/", location.href).href.replace(/^http/, "ws"));
  socket.onmessage = ({ data }) => {
    const { type, keys } = JSON.parse(data);
    if (type === "subscribed") {
      failures = 0;
      showLive(true);
      announce("subscribed");
    } else {
      for (const topic of ["queue", ...keys]) announce("changed", { topic });
    }
  };
  socket.onclose = ({ code }) => {
    if (code === FORBIDDEN) return location.assign("/");
    showLive(false);
    setTimeout(connect, Math.min(250 * 2 ** failures++, 5000));
  };
}

function showLive(isLive) {
  root.toggleAttribute("data-live", isLive);
  document.getElementById("offline").hidden = isLive;
}

announce("rendered", root);
if (root.querySelector("[data-refresh-on]")) connect();
