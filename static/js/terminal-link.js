// Joins a terminal pane to the person's shell, and again whenever the socket is lost.
import { socketUrl } from "./socket.js";
import { toast } from "./toasts.js";
import { loadXterm } from "./xterm.js";

const FORBIDDEN = 4403;
// The server sends a heartbeat every 15 s.
const SILENCE = 40_000;
const PIECE = 64 * 1024;
const LARGEST_PASTE = 4 * 1024 * 1024;
const RESET = "\x1bc";

export class TerminalLink {
  failures = 0;
  wantsFocus = false;

  constructor(pane) {
    this.pane = pane;
    this.start();
  }

  start() {
    this.show("waiting", "Connecting…");
    this.connect();
  }

  close() {
    this.hangUp();
    this.terminal?.dispose();
  }

  /** Now if there is a shell to type into, else as soon as there is. */
  focus() {
    this.wantsFocus = this.pane.dataset.state !== "ready";
    if (!this.wantsFocus) this.terminal.focus();
  }

  press(key) {
    const arrow = this.terminal.modes.applicationCursorKeysMode ? "\x1bO" : "\x1b[";
    const keys = { escape: "\x1b", tab: "\t", interrupt: "\x03", up: `${arrow}A`, down: `${arrow}B` };
    this.terminal.input(keys[key]);
  }

  show(state, text) {
    this.pane.dataset.state = state;
    this.pane.querySelector("[role=status]").textContent = text;
  }

  later(work, delay) {
    clearTimeout(this.timer);
    this.timer = setTimeout(work, delay);
  }

  connect() {
    this.hangUp();
    const socket = (this.socket = new WebSocket(socketUrl(this.pane.dataset.socket)));
    // Frames wait in line while xterm.js loads.
    let line = Promise.resolve();
    socket.binaryType = "arraybuffer";
    socket.onclose = ({ code }) => this.lost(code);
    socket.onmessage = ({ data }) => {
      this.failures = 0;
      this.later(() => this.lost(), SILENCE);
      line = line.then(() => socket === this.socket && this.receive(data, socket));
    };
    this.later(() => this.lost(), SILENCE);
  }

  hangUp() {
    clearTimeout(this.timer);
    if (this.socket) Object.assign(this.socket, { onclose: null, onmessage: null }).close();
    this.socket = null;
  }

  end(state, text) {
    this.hangUp();
    this.show(state, text);
    const button = this.pane.querySelector(`[data-restarts=${state}]`);
    if (this.pane.contains(document.activeElement)) button?.focus();
  }

  lost(code) {
    if (code === FORBIDDEN) return this.end("unavailable", "This terminal is no longer open to you.");
    this.hangUp();
    this.show("waiting", "Connection lost. Reconnecting…");
    this.later(() => this.connect(), Math.min(250 * 2 ** this.failures++, 5000));
  }

  send(data) {
    if (this.socket?.readyState === WebSocket.OPEN) this.socket.send(data);
  }

  async receive(data, socket) {
    if (data instanceof ArrayBuffer) {
      const drawn = JSON.stringify({ type: "drawn", size: data.byteLength });
      this.terminal.write(new Uint8Array(data), () => socket === this.socket && this.send(drawn));
      return;
    }
    const { type, state, text } = JSON.parse(data);
    if (type === "replayed") this.terminal.write("", () => (this.replaying = false));
    else if (type === "refused") toast(text, "danger");
    else if (state === "ready") await this.attach(socket);
    else if (state === "waiting") this.show(state, text);
    else if (state) this.end(state, text);
  }

  async attach(socket) {
    const build = await loadXterm().catch(() => null);
    if (socket !== this.socket) return;
    if (!build) return this.end("failed", "The terminal’s script did not load.");
    this.show("ready", "");
    this.terminal ??= this.wire(build(this.pane.querySelector(".terminal-screen")));
    // The scrollback follows, whole.
    this.replaying = true;
    this.terminal.write(RESET);
    this.sendSize();
    const { activeElement, body } = document;
    const movedOn = activeElement !== body && !this.pane.contains(activeElement);
    if (this.wantsFocus && !movedOn) this.terminal.focus();
    this.wantsFocus = false;
  }

  wire(terminal) {
    terminal.onData((text) => {
      // Programs asked the terminal things in the scrollback, and are no longer there for an answer.
      if (!(this.replaying && text.startsWith("\x1b"))) this.type(new TextEncoder().encode(text));
    });
    terminal.onBinary((text) => this.type(Uint8Array.from(text, (byte) => byte.charCodeAt(0))));
    terminal.onResize(() => this.sendSize());
    // The person's other tabs share the shell, and may have given it their size.
    terminal.textarea.addEventListener("focus", () => this.sendSize());
    return terminal;
  }

  sendSize() {
    const { cols: columns, rows } = this.terminal;
    this.send(JSON.stringify({ type: "resize", columns, rows }));
  }

  type(keys) {
    if (keys.length > LARGEST_PASTE) return toast("A paste may be 4 MB at most.", "danger");
    for (let start = 0; start < keys.length; start += PIECE) {
      this.send(keys.subarray(start, start + PIECE));
    }
  }
}
