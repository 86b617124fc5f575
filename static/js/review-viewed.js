// Folds a file as soon as it is marked as viewed. The list that the server sends next agrees.
import { on } from "./dom.js";

/**
 * @param {HTMLFormElement} form
 * @param {CustomEvent<{xhr: XMLHttpRequest, requestConfig: {formData: FormData}}>} event
 */
function fold(form, { detail }) {
  const file = form.closest(".file");
  const toggle = file?.querySelector(".file-toggle");
  if (!file || !toggle || detail.xhr.status !== 204) return;
  toggle.ariaExpanded = String(detail.requestConfig.formData.get("viewed") !== "true");
  // A long file is marked from its end, so its header would be far above the view.
  file.scrollIntoView({ block: "nearest" });
}

on("htmx:afterRequest", ".file-head > .viewed", fold);
