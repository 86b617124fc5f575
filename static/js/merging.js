// Joins two edits of one text, so that nothing that either added is lost.

/** @typedef {{start: number, end: number, text: string}} Edit The range of the old text, and what replaces it. */

/**
 * @param {string} old
 * @param {string} fresh
 * @returns {Edit}
 */
function editOf(old, fresh) {
  const shorter = Math.min(old.length, fresh.length);
  let [head, tail] = [0, 0];
  while (head < shorter && old[head] === fresh[head]) head++;
  while (head + tail < shorter && old.at(-1 - tail) === fresh.at(-1 - tail)) tail++;
  return { start: head, end: old.length - tail, text: fresh.slice(head, fresh.length - tail) };
}

/**
 * @param {string} base what both began with
 * @param {string} mine
 * @param {string} theirs
 */
export function merge(base, mine, theirs) {
  if (mine === base || mine === theirs) return theirs;
  if (theirs === base) return mine;
  const [my, their] = [editOf(base, mine), editOf(base, theirs)];
  // One is an earlier state of the other, as after a save whose answer was lost.
  if (my.start === their.start && my.end === their.end) {
    if (my.text.startsWith(their.text)) return mine;
    if (their.text.startsWith(my.text)) return theirs;
  }
  for (const [first, second] of [[their, my], [my, their]]) {
    if (first.end > second.start) continue;
    const between = base.slice(first.end, second.start);
    // Two texts that were begun apart would run into one word.
    const gap = !base && /\S$/.test(first.text) && /^\S/.test(second.text) ? "\n" : "";
    return base.slice(0, first.start) + first.text + between + gap + second.text + base.slice(second.end);
  }
  // Both changed the same lines, so both versions of those stay.
  const head = base.slice(0, Math.min(my.start, their.start)).lastIndexOf("\n") + 1;
  const lineEnd = base.indexOf("\n", Math.max(my.end, their.end));
  const tail = lineEnd < 0 ? "" : base.slice(lineEnd);
  const versions = [theirs, mine].map((text) => text.slice(head, text.length - tail.length));
  return base.slice(0, head) + versions.filter(Boolean).join("\n") + tail;
}

/**
 * Change the text under a person's cursor. At the end of the text it stays at the end.
 * @param {HTMLTextAreaElement} box
 * @param {string} text
 */
export function rewrite(box, text) {
  const edit = editOf(box.value, text);
  const isAtEnd = box.selectionStart === box.value.length;
  box.setRangeText(edit.text, edit.start, edit.end, "preserve");
  if (isAtEnd) box.setSelectionRange(text.length, text.length);
}
