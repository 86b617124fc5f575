// The review pane's tabs and tools. What it shows is in the page's address:
//   ?turn=ID &page=N &file=PATH            the changes
//   ?tab=files &path=PATH &part=N &q=NAME  the work tree; &line=12 or 12-20 marks lines
//   ?tab=commits &commit=SHA &commit_page=N
//   ?tab=edit &edit=PATH &from=TAB         one file in the editor
//   ?tab=checks                            the pull request
//   ?tab=preview &port=N                   the app and its services; see previews.js
//   ?tab=network                           the hosts reached and refused; see network.js
import "./citations.js";
import { announce, on, parse, request, when } from "./dom.js";
import { showPane } from "./panes.js";
import { refresh } from "./regions.js";
import "./review-comments.js";
import { fileAt } from "./review-diffs.js";
import "./review-editor.js";
import "./review-viewed.js";
import { toast } from "./toasts.js";

const PARAMETERS = {
  changes: ["turn", "page", "file"],
  commits: ["commit", "commit_page"],
  files: ["path", "part", "q", "line"],
  edit: ["edit", "from"],
  checks: [],
  network: [],
  preview: ["port"],
};
const REGIONS = { changes: ["count", "tools", "changes"], commits: ["commits"], files: ["files"] };
const TYPING_PAUSE = 150;

let typing = null;
// The rest of the address, which this pane leaves alone.
let page = null;
// The sources whose answers are awaited, to be shown from the top or at a file.
const awaited = new Map();

const review = () => document.querySelector(".review");
const query = () => new URLSearchParams(location.search);
const checks = () => document.getElementById("review-checks");
const tabs = () => ["commits", "files", "edit", "network", "preview", ...(checks() ? ["checks"] : [])];
const tabIn = (parameters) => tabs().find((tab) => tab === parameters.get("tab")) ?? "changes";
const pageNow = () => `${location.pathname} ${query().get("at")}`;

function show({ jump = false } = {}) {
  const tab = (review().dataset.tab = tabIn(query()));
  for (const link of review().querySelectorAll("[data-review-tab]")) {
    link.ariaCurrent = link.dataset.reviewTab === tab ? "page" : null;
  }
  const filter = review().querySelector(".review-filter");
  if (filter.value !== (query().get("q") ?? "")) filter.value = query().get("q") ?? "";
  point("changes", jump && tab === "changes");
  if (tab === "files") point("files");
  // A tree that nobody looks at is not worth listing again.
  else delete document.getElementById("review-files").dataset.refreshOn;
  if (tab === "commits") point("commits");
  else delete document.getElementById("review-commits").dataset.refreshOn;
  if (tab === "checks") watchChecks();
  else delete checks()?.dataset.refreshOn;
  announce("reviewing");
}

function watchChecks() {
  checks().dataset.refreshOn = `task:${review().closest("[data-task]").dataset.task}`;
  refresh(checks());
}

function point(tab, jump) {
  const own = new URLSearchParams([...query()].filter(([name]) => PARAMETERS[tab].includes(name)));
  const source = review().dataset[tab] + (own.size ? `?${own}` : "");
  const regions = REGIONS[tab].map((name) => document.getElementById(`review-${name}`));
  const main = regions.at(-1);
  const moved = main.dataset.source !== source;
  if (moved) awaited.set(main.id, own.get("file"));
  else if (jump) arrive(main, own.get("file"));
  if (!moved && main.dataset.refreshOn) return;
  for (const region of regions) {
    Object.assign(region.dataset, { source, refreshOn: review().dataset.topic });
  }
  // The answer has no such attribute, so morphing takes it off again.
  main.ariaBusy = true;
  if (!own.has("q")) return refresh(main);
  clearTimeout(typing);
  typing = setTimeout(() => refresh(main), TYPING_PAUSE);
}

function arrive(region, path) {
  const file = path && fileAt(region, path);
  if (!file) return region.parentElement.scrollTo(0, 0);
  const toggle = file.querySelector(".file-toggle");
  toggle.ariaExpanded = true;
  file.scrollIntoView();
  toggle.focus({ preventScroll: true });
}

/** Show `wanted`, leaving the other tab as it is. */
function go(wanted, { keep = false, replace = false } = {}) {
  const parameters = query();
  for (const name of ["tab", ...PARAMETERS.edit, ...(keep ? [] : PARAMETERS[tabIn(wanted)])]) parameters.delete(name);
  for (const [name, value] of wanted) if (value) parameters.set(name, value);
  const address = location.pathname + (parameters.size ? `?${parameters}` : "");
  const stays = replace || address === location.pathname + location.search;
  // Marked as htmx marks its own, so that it restores them when coming back from another page.
  history.replaceState({ htmx: true }, "");
  history[stays ? "replaceState" : "pushState"]({ htmx: true }, "", address);
  show({ jump: !keep });
}

on("click", "a:is([data-review], [data-review-tab])", (link, event) => {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  showPane("review");
  go(new URLSearchParams(link.search), { keep: "reviewTab" in link.dataset });
});

on("input", ".review-filter", ({ value }) => {
  const wanted = new URLSearchParams({ tab: "files", path: query().get("path") ?? "", q: value });
  go(wanted, { replace: query().has("q") });
});

// Before htmx, which would load the whole view again.
addEventListener(
  "popstate",
  (event) => {
    if (!review() || page !== pageNow()) return (page = null);
    event.stopImmediatePropagation();
    show();
  },
  true,
);

when("navigated", () => {
  if (!review()) return;
  page = pageNow();
  awaited.clear();
  if (["tab", ...PARAMETERS.changes].some((name) => query().has(name))) showPane("review");
  show();
  refresh(document.getElementById("review-comments"));
});

when("rendered", (region) => {
  if (region.id === "review-tools") split(localStorage.getItem("diff") === "split");
  if (region.id === "review-files" && review().dataset.tab !== "files") delete region.dataset.refreshOn;
  if (region.id === "review-commits" && review().dataset.tab !== "commits") delete region.dataset.refreshOn;
  if (!awaited.has(region.id)) return;
  arrive(region, awaited.get(region.id));
  awaited.delete(region.id);
});

on("click", "[data-retries]", (button) => {
  if (!button.closest(".file-content, #review-edit")) refresh(button.closest("[data-source]"));
});

function split(wanted) {
  review().classList.toggle("split", wanted);
  document.getElementById("review-split")?.setAttribute("aria-pressed", wanted);
}

on("click", "#review-split", (button) => {
  split(button.ariaPressed !== "true");
  localStorage.setItem("diff", button.ariaPressed === "true" ? "split" : "unified");
});

let finding = null;

/** One request at a time, until the answer is for what the field holds. */
async function search(input) {
  for (let q = null; q !== input.value; ) {
    q = input.value;
    const response = await request(`${input.dataset.finds}&${new URLSearchParams({ q })}`);
    input.nextElementSibling.replaceChildren(parse(await response.text()));
  }
}

function find(input) {
  finding ??= search(input)
    .catch((error) => toast(error.message, "danger"))
    .finally(() => (finding = null));
}

on("toggle", "#review-jump", (menu) => {
  const input = menu.querySelector("input");
  if (!menu.open) return (input.value = "");
  input.focus();
  find(input);
});
on("input", "[data-finds]", find);
on("keydown", "#review-jump .menu-items", async (menu, event) => {
  const stops = [...menu.querySelectorAll("input, a")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) {
    event.preventDefault();
    stops[stops.indexOf(event.target) + step]?.focus();
  } else if (event.key === "Enter" && event.target === stops[0] && !event.isComposing) {
    await finding;
    menu.querySelector("a")?.click();
  }
});
