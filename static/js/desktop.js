// Desktop notifications, for a person who has turned them on in this browser.
// Every tab hears each event. Web Locks settle which one shows it, and whether any need to.
import { on, when } from "./dom.js";
import { visit } from "./navigation.js";
import { watched } from "./transcript.js";

const AVAILABLE = "Notification" in window && "locks" in navigator;
const setting = () => `desktop ${document.querySelector("[data-user]").dataset.user}`;

function state() {
  if (!AVAILABLE) return "unavailable";
  if (Notification.permission === "denied") return "blocked";
  return Notification.permission === "granted" && localStorage.getItem(setting()) ? "on" : "off";
}

function showState() {
  document.querySelector("[data-desktop]")?.setAttribute("data-desktop", state());
}

on("click", "[data-toggles-desktop]", async () => {
  if (state() === "on") {
    localStorage.removeItem(setting());
  } else if ((await Notification.requestPermission()) === "granted") {
    localStorage.setItem(setting(), "on");
  }
  showState();
});
when("navigated", showState);
addEventListener("storage", showState);
addEventListener("focus", showState);

let speaking = false;
let stopLooking = null;

/** The first tab to ask speaks for all of them. When it closes, the next one does. */
function offerToSpeak() {
  navigator.locks.request(setting(), () => new Promise(() => (speaking = true)));
}

function noteWhatIsSeen() {
  const { session } = watched();
  stopLooking?.();
  if (!session || !document.hasFocus()) return;
  const looking = new Promise((resolve) => (stopLooking = resolve));
  navigator.locks.request(`looking ${session}`, { mode: "shared" }, () => looking);
}

async function show({ title, text, session, url }) {
  if (!speaking || state() !== "on") return;
  const { held } = await navigator.locks.query();
  if (held.some(({ name }) => name === `looking ${session}`)) return;
  const icon = document.querySelector("link[rel=icon]").href;
  const notification = new Notification(title, { body: text, icon, tag: session, renotify: true });
  notification.onclick = () => {
    window.focus();
    notification.close();
    visit(url);
  };
}

if (AVAILABLE) {
  // Only a tab that has a socket can speak for the others.
  document.addEventListener("foundry:subscribed", offerToSpeak, { once: true });
  when("navigated", noteWhatIsSeen);
  addEventListener("focus", noteWhatIsSeen);
  addEventListener("blur", noteWhatIsSeen);
  when("notified", show);
}
