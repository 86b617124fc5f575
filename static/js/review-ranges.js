// A range of lines in a diff: which lines a choice takes, how it is quoted, and finding it again.

const GAP = /^⋯ (\d+) lines? left out$/;

/** @typedef {"old" | "new"} Side */

/**
 * 0 on a side where the line does not exist.
 * @param {Element} line
 * @param {Side} side
 */
export const numberOf = (line, side) =>
  Number(line.querySelector(`:scope > [data-${side}]`)?.getAttribute(`data-${side}`) ?? 0);

/** @param {Element} line */
const textOf = (line) => line.querySelector(":scope > code:not(.twin)")?.textContent ?? "";

/** @param {Element} line */
const signOf = (line) => (line.matches(".add") ? "+" : line.matches(".delete") ? "-" : " ");

/**
 * @param {Element} within
 * @param {Side} side
 */
const blobOf = (within, side) => within.closest(".lines")?.getAttribute(`data-${side}-blob`) ?? "";

/**
 * Every line from one number to the other. Side by side, a choice within one column stays in it.
 * @param {HTMLElement} one
 * @param {HTMLElement} other
 */
export function rangeBetween(one, other) {
  const all = [...(other.closest(".lines")?.querySelectorAll(".line") ?? [])];
  const [first, last] = [one, other]
    .map((button) => all.findIndex((line) => line === button.parentElement))
    .sort((a, b) => a - b);
  const between = all.slice(first, last + 1);
  const [side, otherSide] = [one, other].map((button) => ("old" in button.dataset ? "old" : "new"));
  const isSplit = other.closest(".split .two-sided") && matchMedia("(min-width: 801px)").matches;
  return isSplit && side === otherSide ? between.filter((line) => numberOf(line, side)) : between;
}

/**
 * A note's data. Lines that were removed and added are quoted as a diff, by the new numbers.
 * @param {Element[]} lines
 */
export function describe(lines) {
  const signs = new Set(lines.map(signOf));
  const asDiff = signs.has("+") && signs.has("-");
  const side = signs.has("-") && !asDiff ? "old" : "new";
  const numbers = [];
  const quoted = [];
  for (const line of lines) {
    const number = numberOf(line, side);
    const skipped = number && numbers.length ? number - numbers[numbers.length - 1] - 1 : 0;
    if (skipped) quoted.push(`⋯ ${skipped} line${skipped === 1 ? "" : "s"} left out`);
    if (number) numbers.push(number);
    quoted.push((asDiff ? signOf(line) : "") + textOf(line));
  }
  const [start, end] = [numbers[0], numbers[numbers.length - 1]];
  return { side, start, end, blob: blobOf(lines[0], side), asDiff: asDiff ? "true" : "", quote: quoted.join("\n") };
}

/**
 * The quoted lines that exist on the note's side, each with its distance from the first.
 * @param {string[]} quoted
 * @param {boolean} asDiff
 */
function offsetsOf(quoted, asDiff) {
  const found = [];
  let offset = 0;
  for (const row of quoted) {
    const gap = GAP.exec(row);
    if (gap) offset += Number(gap[1]);
    else if (!asDiff || row[0] !== "-") found.push({ offset: offset++, text: asDiff ? row.slice(1) : row });
  }
  return found;
}

/**
 * The lines that a note is about: by number in the version that it names, and in any other the
 * nearest that read the same.
 * @param {HTMLElement} note
 * @param {Element} file
 */
export function locate({ dataset }, file) {
  const side = dataset.side === "old" ? "old" : "new";
  const [start, end] = [Number(dataset.start), Number(dataset.end)];
  const all = [...file.querySelectorAll(".line")];
  const byNumber = new Map(all.map((line) => [numberOf(line, side), line]));
  byNumber.delete(0);
  const quoted = (dataset.quote ?? "").split("\n");
  const wanted = offsetsOf(quoted, Boolean(dataset.asDiff));

  /** @param {number} first */
  const readsAt = (first) =>
    wanted.every(({ offset, text }) => {
      const line = byNumber.get(first + offset);
      // The server shortens a long quote.
      return line && (text.endsWith("…") ? textOf(line).startsWith(text.slice(0, -1)) : textOf(line) === text);
    });
  const isItsVersion = all.length && dataset.blob && dataset.blob === blobOf(all[0], side);
  const [first] = isItsVersion
    ? [start]
    : [...byNumber.keys()].filter(readsAt).sort((a, b) => Math.abs(a - start) - Math.abs(b - start));
  const [top, bottom] = [byNumber.get(first), byNumber.get(first + end - start)];
  if (!top || !bottom) return undefined;
  let [from, to] = [all.indexOf(top), all.indexOf(bottom)];
  if (!dataset.asDiff) return all.slice(from, to + 1).filter((line) => numberOf(line, side));
  // Removed lines at either end have no number on this side.
  for (let row = 0; quoted[row]?.[0] === "-" && all[from - 1]?.matches(".delete"); row++) from--;
  for (let row = quoted.length - 1; quoted[row]?.[0] === "-" && all[to + 1]?.matches(".delete"); row--) to++;
  return all.slice(from, to + 1);
}
