// Shows a window onto the transcript. It follows the end unless the person scrolled up, loads
// more at either edge, and drops what is far away, so that memory stays bounded.
import { activate, announce, on, parse, post, request, when } from "./dom.js";
import { morph } from "./morph.js";

const MOST_ENTRIES = 400;
const NEAR_EDGE = 600;

let current = null;

class Transcript {
  constructor(scroller) {
    this.scroller = scroller;
    this.list = scroller.querySelector("#entries");
    this.seq = seqOf(this.list);
    const target = document.getElementById(`entry-${scroller.dataset.at}`);
    this.following = !target;
    target?.scrollIntoView();
    this.resizes = new ResizeObserver(() => this.settle());
    this.resizes.observe(scroller);
    this.resizes.observe(scroller.firstElementChild);
    this.settle();
  }

  has(edge) {
    return edge in this.list.dataset;
  }

  below() {
    return this.scroller.scrollHeight - this.scroller.scrollTop - this.scroller.clientHeight;
  }

  scrolled() {
    // Growth and a shrinking pane also fire this event; only moving up lets go of the end.
    const movedUp = this.scroller.scrollTop < this.top;
    if (this.below() < 30) this.following = !this.has("newer");
    else if (movedUp) this.following = false;
    this.settle();
  }

  settle() {
    const { scroller } = this;
    if (!scroller.clientHeight) return;
    if (this.following) scroller.scrollTop = scroller.scrollHeight;
    this.top = scroller.scrollTop;
    document.querySelector(".to-end").hidden = !this.has("newer") && this.below() < 200;
    if (this.has("older") && scroller.scrollTop < NEAR_EDGE) this.load("older");
    else if (this.has("newer") && this.below() < NEAR_EDGE) this.load("newer");
  }

  /** Fetch the entries beyond an edge; with no edge, start again from the end. */
  async load(edge) {
    if (this.loading && edge) return;
    const { list } = this;
    const ends = { older: ["before", list.firstElementChild], newer: ["after", list.lastElementChild] };
    const [parameter, outermost] = ends[edge] ?? [];
    const query = edge ? `?${parameter}=${seqOf(outermost)}` : "";
    const loading = (this.loading = request(this.scroller.dataset.entries + query));
    const html = await loading.then((response) => response.text()).catch(() => null);
    if (this.loading !== loading) return;
    this.loading = null;
    if (html === null || this !== current) return;
    if (!edge || outermost.isConnected) this.insert(parse(html).firstElementChild, edge);
    this.settle();
  }

  insert(fetched, edge) {
    const { list } = this;
    const entries = [...fetched.children];
    if (edge === "older") this.holdingStill(() => list.prepend(...entries));
    else if (edge === "newer") list.append(...entries);
    else list.replaceChildren(...entries);
    for (const side of edge ? [edge] : ["older", "newer"]) {
      list.toggleAttribute(`data-${side}`, side in fetched.dataset);
    }
    entries.forEach(activate);
    this.trim(edge === "older" ? "newer" : "older");
    this.following ||= !edge;
    // Frames that came meanwhile found no entry to change, so ask for those again.
    this.seq = edge ? Math.min(this.seq, seqOf(fetched)) : seqOf(fetched);
    announce("rewatch");
  }

  trim(edge) {
    const { list } = this;
    if (list.children.length <= MOST_ENTRIES) return;
    const far = () => (edge === "older" ? list.firstElementChild : list.lastElementChild);
    const drop = () => {
      while (list.children.length > MOST_ENTRIES) far().remove();
      list.toggleAttribute(`data-${edge}`, true);
    };
    if (edge === "older") this.holdingStill(drop);
    else drop();
  }

  /** Change what is above the viewport without moving what is in it. */
  holdingStill(change) {
    const below = this.below();
    change();
    this.scroller.scrollTop += this.below() - below;
  }

  receive({ after, last, html = "", append, reload }) {
    // A gap: the server has yet to hear of our latest position, and will then fill it.
    if (after > this.seq) return;
    if (reload) return this.load();
    this.seq = last;
    if (append) this.append(append);
    for (const entry of [...parse(html).children]) {
      const shown = document.getElementById(entry.id);
      if (shown && Number(shown.dataset.version) < Number(entry.dataset.version)) {
        morph(shown, entry);
        activate(shown);
      } else if (!shown && !this.has("newer") && seqOf(entry) > seqOf(this.list.lastElementChild)) {
        this.list.append(entry);
        activate(entry);
      }
      this.unseen ||= entry.matches(".entry-end, .entry-permission, .entry-question");
    }
    this.trim(this.following ? "older" : "newer");
    this.settle();
    this.markRead();
  }

  /** Add plain words to version `to` of an entry: to its last paragraph, then as new ones. */
  append({ entry, to, version, parts: [words, ...paragraphs] }) {
    const shown = document.getElementById(`entry-${entry}`);
    // An entry that was read from the database can be ahead of the frames.
    if (!shown || Number(shown.dataset.version) >= version) return;
    if (Number(shown.dataset.version) !== to) {
      this.seq = Number(shown.dataset.version);
      announce("rewatch");
      return;
    }
    const prose = shown.querySelector(".prose");
    lastText(prose).appendData(words);
    for (const textContent of paragraphs) {
      prose.append(Object.assign(document.createElement("p"), { textContent }), "\n");
    }
    shown.dataset.version = version;
  }

  markRead() {
    if (!this.unseen || document.hidden) return;
    this.unseen = false;
    post(this.scroller.dataset.read).catch(() => (this.unseen = true));
  }

  toEnd() {
    this.following = !this.has("newer");
    if (this.following) this.settle();
    else this.load();
  }
}

const seqOf = (element) => Number(element?.dataset.seq ?? 0);

/** The last text node that is more than the white space between tags. */
function lastText(node) {
  const last = [...node.childNodes].findLast((child) => child.textContent.trim());
  return last ? lastText(last) : node;
}

/** For the socket: the session on show, and the last event that it has. */
export function watched() {
  return current ? { session: current.scroller.dataset.session, after: current.seq } : {};
}

when("navigated", (view) => {
  current?.resizes.disconnect();
  const scroller = view.querySelector("#transcript");
  current = scroller && new Transcript(scroller);
});
when("entries", (frame) => frame.session === watched().session && current.receive(frame));
when("sent", () => current?.toEnd());
on("click", ".to-end", () => current.toEnd());
on("scroll", "#transcript", (scroller, { target }) => target === scroller && current?.scrolled());
// Opening a tool call to read it should not scroll it out of sight.
on("click", "#entries .fold > summary", () => (current.following = false));
when("subscribed", () => current?.markRead());
document.addEventListener("visibilitychange", () => current?.markRead());
