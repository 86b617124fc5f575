// Keeps the sidebar, and the tab's title with its unread count, in step with the view.
import { when } from "./dom.js";
import { refresh } from "./regions.js";

const sidebar = () => document.getElementById("sidebar");

function update() {
  for (const link of document.querySelectorAll("#sidebar [data-section]")) {
    link.ariaCurrent = location.pathname.startsWith(link.pathname) ? "page" : null;
  }
  const unread = Number(sidebar()?.dataset.unread);
  const task = document.getElementById("task-head")?.dataset.title;
  const title = task ? `${task} · Foundry` : document.title.replace(/^\(\d+\) /, "");
  document.title = unread ? `(${unread}) ${title}` : title;
}

when("rendered", ({ id }) => (id === "sidebar" || id === "task-head") && update());

when("navigated", ({ dataset }) => {
  if (sidebar() && dataset.sidebar && sidebar().dataset.source !== dataset.sidebar) {
    sidebar().dataset.source = dataset.sidebar;
    refresh(sidebar());
  }
  document.body.classList.remove("sidebar-shown");
  update();
});

document.addEventListener("click", ({ target }) => {
  if (target.closest("#sidebar")) return;
  document.body.classList.toggle("sidebar-shown", Boolean(target.closest("[data-toggles-sidebar]")));
});
