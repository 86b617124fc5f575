// One service: its process, its log, and its restarts after a failure.
"use strict";

const { spawn } = require("node:child_process");
const { once } = require("node:events");
const os = require("node:os");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const { freePort } = require("./ports.js");
// The launcher's file of that name, which is installed beside this one.
const { MARK, endProcesses } = require(path.join(__dirname, "processes.js"));

/** @typedef {{name: string, command: string, port: number | null, env: Record<string, string>}} Definition */

const LONGEST_LOG = 256 * 1024;
const MOST_FAILURES = 5;
const FIRST_PAUSE_MS = 500;
// A run that lasts this long was no failure to start, so the count begins again.
const STEADY_MS = 60_000;
const GRACE_MS = 5_000;

/**
 * @param {number} group
 * @param {NodeJS.Signals} name
 */
function signal(group, name) {
  try {
    process.kill(-group, name);
  } catch {
    // It has ended by itself.
  }
}

class Service {
  /** @type {"waiting" | "running" | "restarting" | "exited" | "crashed"} */
  status = "waiting";
  /** @type {number | null} */
  code = null;
  /** @type {number | null} What it was given as $PORT. */
  port = null;
  session = 0;
  startedAt = 0;
  failures = 0;
  logged = 0;
  /** @type {Buffer[]} */
  #log = [];
  #logLength = 0;
  #stopping = new AbortController();
  #running = Promise.resolve();

  /**
   * @param {Definition} definition
   * @param {string} cwd
   * @param {() => void} changed
   */
  constructor(definition, cwd, changed) {
    this.definition = definition;
    this.cwd = cwd;
    this.changed = changed;
    this.mark = path.join(__dirname, "services", definition.name);
  }

  /** The end of its output, from the start of a line: a secret that is cut in two is not masked. */
  get log() {
    const whole = Buffer.concat(this.#log);
    if (this.logged <= LONGEST_LOG) return whole.toString();
    const end = whole.subarray(-LONGEST_LOG);
    return end.subarray(end.indexOf("\n") + 1).toString();
  }

  /**
   * Start it, after ending any earlier run.
   * @param {Promise<unknown>} [turn] Settles when it may start.
   */
  start(turn) {
    const stopped = this.stop();
    const { signal: stopping } = (this.#stopping = new AbortController());
    this.failures = 0;
    this.#become("waiting");
    this.#running = stopped
      .then(() => Promise.race([turn, stopping.aborted || once(stopping, "abort")]))
      .then(() => this.#keepRunning(stopping));
  }

  async stop() {
    this.#stopping.abort();
    await this.#running;
    await endProcesses(this.mark);
  }

  /** @param {AbortSignal} stopping */
  async #keepRunning(stopping) {
    while (!stopping.aborted) {
      this.startedAt = Date.now();
      const code = await this.#run(stopping);
      if (stopping.aborted) return;
      this.code = code;
      // It may have left a daemon behind, on purpose.
      if (!code) return this.#become("exited", "It has finished.");
      signal(this.session, "SIGKILL");
      await endProcesses(this.mark);
      if (stopping.aborted) return;
      this.failures = Date.now() - this.startedAt < STEADY_MS ? this.failures + 1 : 1;
      if (this.failures === MOST_FAILURES) {
        return this.#become("crashed", `It exited with code ${code}. After ${MOST_FAILURES} failures in a row it stays stopped.`);
      }
      this.#become("restarting", `It exited with code ${code}, and starts again.`);
      await sleep(FIRST_PAUSE_MS * 2 ** (this.failures - 1), null, { signal: stopping }).catch(() => {});
    }
  }

  /**
   * @param {AbortSignal} stopping
   * @returns {Promise<number>} The exit code.
   */
  async #run(stopping) {
    const { command, port, env } = this.definition;
    this.port = port && (await freePort(port));
    if (stopping.aborted) return 0;
    if (this.port !== port) this.#note(`Another program has port ${port}, so $PORT is ${this.port}.`);
    const child = spawn("/bin/bash", ["--norc", "-c", `exec 2>&1\n${command}`], {
      cwd: this.cwd,
      // Python would hold its output back, since that is no terminal.
      env: { ...process.env, PYTHONUNBUFFERED: "1", ...env, ...(this.port && { PORT: `${this.port}` }), [MARK]: this.mark },
      // Some watchers end when their input does, so it is a pipe that stays open.
      stdio: "pipe",
      detached: true,
    });
    const session = child.pid;
    if (!session) {
      this.#note(`It could not start: ${(await once(child, "error"))[0].message}`);
      return 127;
    }
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => this.#write(data));
    this.session = session;
    this.code = null;
    this.#become("running", `$ ${command.replace(/\n.*/s, " …")}`);
    /** @type {NodeJS.Timeout | undefined} */
    let timer;
    const end = () => {
      signal(session, "SIGTERM");
      timer = setTimeout(signal, GRACE_MS, session, "SIGKILL");
    };
    stopping.addEventListener("abort", end);
    const [code, name] = /** @type {[number | null, NodeJS.Signals]} */ (await once(child, "exit"));
    stopping.removeEventListener("abort", end);
    clearTimeout(timer);
    // Its last output may still be on its way, but a child can hold the pipe open for good.
    await Promise.race([child.stdout.readableEnded || once(child.stdout, "end"), sleep(100)]);
    return code ?? 128 + os.constants.signals[name];
  }

  /**
   * @param {Service["status"]} status
   * @param {string} [note]
   */
  #become(status, note) {
    this.status = status;
    if (note) this.#note(note);
    this.changed();
  }

  /** @param {string} text */
  #note(text) {
    const isLineOpen = (this.#log.at(-1)?.at(-1) ?? 10) !== 10;
    this.#write(Buffer.from(`${isLineOpen ? "\n" : ""}[foundry] ${text}\n`));
  }

  /** @param {Buffer} data */
  #write(data) {
    this.#log.push(data);
    this.logged += data.length;
    this.#logLength += data.length;
    if (this.#logLength > 2 * LONGEST_LOG) {
      this.#log = [Buffer.from(Buffer.concat(this.#log).subarray(-LONGEST_LOG))];
      this.#logLength = LONGEST_LOG;
    }
  }
}

module.exports = { Service };
