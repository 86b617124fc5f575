// What an answer takes from the work tree: the lines that a link cites, and its images.
import { on, request, when } from "./dom.js";

/** The citation that was last scrolled to, so that an edit of the file does not scroll again. */
let arrivedAt = "";

function markCitedLines() {
  const file = document.querySelector("#review-files .file[data-cited]");
  if (!(file instanceof HTMLElement)) return;
  const { path, cited = "" } = file.dataset;
  const [first = 0, last = first] = cited.split("-").map(Number);
  for (const button of file.querySelectorAll("[data-new]")) {
    const number = Number(button.getAttribute("data-new"));
    button.parentElement?.classList.toggle("cited", number >= first && number <= Math.max(first, last));
  }
  const line = file.querySelector(".cited");
  if (!line || arrivedAt === `${path}:${cited}`) return;
  arrivedAt = `${path}:${cited}`;
  line.scrollIntoView({ block: "center" });
}

// A frame later, because review.js first scrolls a region that it has fetched to its top.
const markSoon = () => requestAnimationFrame(markCitedLines);

when("lines", markSoon);
when("rendered", (/** @type {Element} */ region) => region.id === "review-files" && markSoon());
when("reviewing", () => {
  arrivedAt = "";
  markSoon();
});

/** @param {HTMLImageElement} image */
async function explain(image) {
  const reason = await request(image.src).then(
    () => "This file is not an image that the browser can show.",
    (/** @type {Error} */ error) => error.message,
  );
  if (!image.naturalWidth) image.parentElement?.setAttribute("data-unshown", `${image.alt}: ${reason}`);
}

on("error", ".prose img", explain);
// One may have failed before this script ran.
when("navigated", (/** @type {Element} */ view) => {
  for (const image of view.querySelectorAll("img")) {
    if (image.matches(".prose img") && image.complete && !image.naturalWidth) explain(image);
  }
});
on("load", ".prose img", (/** @type {HTMLImageElement} */ image) => {
  image.parentElement?.removeAttribute("data-unshown");
});

function retry() {
  for (const image of document.querySelectorAll(".prose [data-unshown] > img")) {
    image.setAttribute("loading", "eager");
    image.setAttribute("src", image.getAttribute("src") ?? "");
  }
}

// The sandbox has woken, or the file has come.
when("changed", (/** @type {{topic: string}} */ { topic }) => {
  if (topic === document.querySelector(".review")?.getAttribute("data-topic")) retry();
});
when("subscribed", retry);
