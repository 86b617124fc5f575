// Updates an element in place to match new markup, so that focus, selection, scroll position and
// whatever a person opened or typed all survive. Elements pair up by id, else by position.
// An element marked `data-keep` is left alone for as long as that attribute's value is the same.

export function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.hasAttribute("data-keep") && old.dataset.keep === fresh.dataset.keep) return;
  morphAttributes(old, fresh);
  morphChildren(old, fresh);
}

function morphAttributes(old, fresh) {
  for (const { name, value } of fresh.attributes) {
    if (name !== "open" && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
}

function morphChildren(old, fresh) {
  const wanted = new Set([...fresh.children].map(idOf));
  const byId = new Map();
  for (const child of [...old.children].filter(idOf)) {
    if (wanted.has(idOf(child))) byId.set(idOf(child), child);
    else child.remove();
  }
  let cursor = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    // Skipping stray text is cheaper than moving an element, which would take its focus.
    while (byId.has(idOf(child)) && cursor && !idOf(cursor)) cursor = drop(cursor);
    const match = idOf(child) ? byId.get(idOf(child)) : cursor && !idOf(cursor) && cursor;
    if (!match || kindOf(match) !== kindOf(child)) {
      old.insertBefore(child, cursor);
      if (match && match === cursor) cursor = drop(cursor);
      else if (match) match.remove();
      continue;
    }
    if (match === cursor) cursor = cursor.nextSibling;
    else old.insertBefore(match, cursor);
    morph(match, child);
  }
  while (cursor) cursor = drop(cursor);
}

// Not `node.id`: in a form, a field named "id" shadows it.
const idOf = (node) => node.getAttribute?.("id");

// htmx binds a request to its element, so one that would make another request is replaced.
const kindOf = (node) =>
  [node.nodeName, node.getAttribute?.("hx-post"), node.getAttribute?.("hx-get")].join(" ");

function drop(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}
