// Watches the work tree between turns, so that a checkpoint can be reused without a scan.
//
// The server calls `begin`, takes a checkpoint, and leaves a note about it with `keep`. `recall`
// returns the note until anything changes. Whatever is in doubt counts as a change.
"use strict";

const { execFile } = require("node:child_process");
const { randomUUID } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const { setImmediate } = require("node:timers/promises");
const { promisify } = require("node:util");

// Each folder takes one of the inotify watches that all of a user's programs share.
const MOST_FOLDERS = 10_000;
// The kernel drops events when 16,384 are unread, and Node does not report that.
const MOST_EVENTS = 10_000;
const LONGEST_LISTING = 16 * 1024 * 1024;
// A file's time comes from a clock that may be this far behind.
const CLOCK_TICK_MS = 20;
// What checkpoints and snapshots write.
const OUR_OWN = ["foundry", "lfs", "objects", "refs/foundry"].map((name) => `.git/${name}`);
const LIST_IGNORED = [
  ...["--no-optional-locks", "-c", "core.fsmonitor=false", "status", "--porcelain", "-z"],
  ...["--no-renames", "--ignored=matching", "--untracked-files=normal", "--ignore-submodules=all"],
];

class Watch {
  id = randomUUID();
  began = Date.now();
  /** @type {fs.FSWatcher[]} */
  watchers = [];
  skipped = new Set(OUR_OWN);
  events = 0;
  isIntact = true;
  note = "";

  /** @param {string} root */
  constructor(root) {
    this.root = root;
  }

  async start() {
    const options = { cwd: this.root, maxBuffer: LONGEST_LISTING };
    const { stdout } = await promisify(execFile)("git", LIST_IGNORED, options);
    for (const line of stdout.split("\0")) {
      if (line.startsWith("!! ")) this.skipped.add(line.slice(3).replace(/\/$/, ""));
    }
    const folders = ["."];
    for (const folder of folders) {
      if (!this.isIntact || folders.length > MOST_FOLDERS) return this.end();
      folders.push(...(await this.add(folder)));
    }
  }

  /**
   * Watch a folder, and then list its subfolders. In that order, none can appear unseen.
   * @param {string} folder
   */
  async add(folder) {
    const full = path.join(this.root, folder);
    const watcher = fs.watch(full, { persistent: false }, (_, name) => {
      const isSkipped = name && this.skipped.has(path.join(folder, name));
      if (!isSkipped || ++this.events > MOST_EVENTS) this.end();
    });
    this.watchers.push(watcher.on("error", () => this.end()));
    const inner = [];
    for (const entry of await fs.promises.readdir(full, { withFileTypes: true })) {
      const name = path.join(folder, entry.name);
      if (entry.isDirectory() && !this.skipped.has(name)) inner.push(name);
      const isRule = entry.name === ".gitignore" || name === ".git/info/exclude";
      // A rule that changed after git listed the ignored paths may have outdated that list.
      if (isRule && this.isNew(name)) this.end();
    }
    return inner;
  }

  /** @param {string} name */
  isNew(name) {
    return fs.lstatSync(path.join(this.root, name)).ctimeMs > this.began - CLOCK_TICK_MS;
  }

  end() {
    this.isIntact = false;
    for (const watcher of this.watchers.splice(0)) watcher.close();
  }
}

/** @type {Watch | undefined} */
let current;

/**
 * Begin a new watch. Returns its id, or "" if the work tree cannot be watched.
 * @param {{root: string}} params
 */
async function begin({ root }) {
  current?.end();
  // Only inotify queues an event before the write returns.
  if (process.platform !== "linux") return "";
  const watch = (current = new Watch(root));
  await watch.start().catch(() => watch.end());
  return watch.isIntact ? watch.id : "";
}

/** @param {{id: string, note: string}} params */
async function keep({ id, note }) {
  if (current?.id === id) current.note = note;
  return "";
}

async function recall() {
  // The second pass of the event loop has read every event that was queued before this call.
  await setImmediate();
  await setImmediate();
  return current?.isIntact ? current.note : "";
}

module.exports = new Map(Object.entries({ begin, keep, recall }));
