// All Repositories follows its search and filters as they change, and keeps them in the address.
import { on } from "./dom.js";
import { refresh } from "./regions.js";

const PAUSE = 120;
let timer = null;

function apply(form) {
  clearTimeout(timer);
  if (!form.isConnected) return;
  const url = new URL(form.action);
  url.search = new URLSearchParams([...new FormData(form)].filter(([, value]) => value.trim()));
  history.replaceState(history.state, "", url);
  const list = document.getElementById("task-list");
  list.scrollTop = 0;
  refresh(list);
}

on("input", "#task-filters", (form) => {
  clearTimeout(timer);
  timer = setTimeout(apply, PAUSE, form);
});
on("submit", "#task-filters", (form, event) => {
  event.preventDefault();
  apply(form);
});
