// Words <time class="age"> as "8m", and counts <time class="elapsed"> up from its start.
import { when } from "./dom.js";

const UNITS = [["y", 365 * 86400], ["w", 7 * 86400], ["d", 86400], ["h", 3600], ["m", 60]];
const secondsSince = (time) => Math.max(0, (Date.now() - Date.parse(time.dateTime)) / 1000);

function age(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= size) ?? [];
  return unit ? `${Math.floor(seconds / size)}${unit}` : "now";
}

function elapsed(seconds) {
  const rest = `${Math.floor(seconds % 60)} s`;
  return seconds < 60 ? rest : `${Math.floor(seconds / 60)} min ${rest}`;
}

function update(root) {
  for (const time of root.querySelectorAll("time.age, time.elapsed")) {
    const text = (time.matches(".age") ? age : elapsed)(secondsSince(time));
    if (time.textContent !== text) time.textContent = text;
    time.title ||= new Date(time.dateTime).toLocaleString();
  }
}

when("rendered", update);
setInterval(() => document.hidden || update(document), 1000);
