// Files that are picked, pasted or dropped become attachments of the draft.
import { inOrder } from "./composer.js";
import { activate, on, parse, post } from "./dom.js";
import { morph } from "./morph.js";
import { toast } from "./toasts.js";

// The server has the same limit. Checking here spares the person the wait for an upload.
const LARGEST_MB = 20;

function attach(files) {
  const form = document.getElementById("composer");
  for (const file of files) {
    inOrder(() => upload(form, file)).catch((error) => toast(error.message, "danger"));
  }
}

async function upload(form, file) {
  if (file.size > LARGEST_MB * 2 ** 20) {
    throw new Error(`${file.name} is too large: the limit is ${LARGEST_MB} MB.`);
  }
  const fields = new FormData();
  fields.set("file", file);
  const response = await post(form.dataset.attach, fields);
  const list = form.querySelector("#draft");
  morph(list, parse(await response.text()).firstElementChild);
  activate(list);
}

on("change", ".composer input[type=file]", (input) => {
  attach([...input.files]);
  input.value = "";
});

on("paste", "#composer", (_, event) => {
  const { files, types } = event.clipboardData;
  // Office programs put a picture of the copied text beside the text itself.
  if (!files.length || (types.includes("text/html") && types.includes("text/plain"))) return;
  event.preventDefault();
  attach([...files]);
});

for (const type of ["dragover", "dragleave", "drop"]) {
  on(type, ".chat, .new-task", (area, event) => {
    const composer = area.querySelector(".composer");
    if (!composer || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    composer.classList.toggle("dropping", type === "dragover");
    if (type === "drop") attach([...event.dataTransfer.files]);
  });
}
