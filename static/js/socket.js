// The tab's one socket. Each frame is announced under its type; a lost connection heals itself.
import { announce, request, when } from "./dom.js";
import { toast } from "./toasts.js";
import { watched } from "./transcript.js";

const FORBIDDEN = 4403;
// The server sends a heartbeat every 15 s, so this much silence means a dead connection.
const SILENCE = 40_000;

let socket = null;
let failures = 0;
let timer = null;

export const socketUrl = (path) => new URL(path, location.href).href.replace(/^http/, "ws");

function later(work, delay) {
  clearTimeout(timer);
  timer = setTimeout(work, delay);
}

function watch() {
  const { organization } = document.getElementById("view").dataset;
  if (!organization) return;
  if (socket?.readyState === WebSocket.OPEN) {
    socket.send(JSON.stringify({ organization, appends: true, services: true, ...watched() }));
  } else if (!socket) {
    connect();
  }
}

function connect() {
  socket = new WebSocket(socketUrl("/live/"));
  later(lost, SILENCE);
  socket.onopen = watch;
  socket.onclose = lost;
  socket.onmessage = ({ data }) => {
    later(lost, SILENCE);
    failures = 0;
    document.getElementById("offline").hidden = true;
    const frame = JSON.parse(data);
    announce(frame.type, frame);
  };
}

function lost({ code } = {}) {
  Object.assign(socket, { onopen: null, onclose: null, onmessage: null }).close();
  socket = null;
  if (code === FORBIDDEN) return turnedAway();
  document.getElementById("offline").hidden = false;
  // A refused handshake gives no reason. If it is the sign-in, this leads to its page.
  if (failures === 1) request("/", { method: "HEAD" }).catch(() => {});
  later(watch, Math.min(250 * 2 ** failures++, 5000) * (0.75 + Math.random() / 2));
}

async function turnedAway() {
  // A form of this page may be the cause, and its answer then says where to go.
  if (document.querySelector("form.htmx-request")) return later(turnedAway, 250);
  later(watch, 5000);
  // If it is the sign-in, this leads to its page, and from there back here.
  const failure = await request("/", { method: "HEAD" }).then(() => null, (error) => error);
  if (failure?.status === 401) return;
  sessionStorage.setItem("turned away", "yes");
  location.assign("/");
}

when("navigated", () => {
  if (sessionStorage.getItem("turned away")) {
    toast("Your access to the page that you had open has ended.", "warning");
  }
  sessionStorage.removeItem("turned away");
});
when("navigated", watch);
when("rewatch", watch);
addEventListener("online", watch);
