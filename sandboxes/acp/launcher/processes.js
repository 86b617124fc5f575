// Ends an agent and all that it started. As a command: processes.js FOLDER
//
// Commands leave their process group and outlive their parents, and a stored pid may have been
// reused since, so they are recognised by a variable that they inherit.
"use strict";

const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");

const MARK = "FOUNDRY_AGENT_PROCESS";
const GRACE_MS = 700;

function fromProc(mark) {
  return fs.readdirSync("/proc").filter(Number).flatMap((pid) => {
    try {
      const stat = fs.readFileSync(`/proc/${pid}/stat`, "utf8");
      const [state, parent] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      if (state === "Z") return [];
      const marked = fs.readFileSync(`/proc/${pid}/environ`, "utf8").split("\0").includes(mark);
      return [{ pid: Number(pid), parent: Number(parent), marked }];
    } catch {
      return []; // it has just ended, or is not ours
    }
  });
}

function fromPs(mark) {
  const options = { encoding: "utf8", maxBuffer: Infinity };
  const lines = execFileSync("ps", ["-xEww", "-o", "pid=,ppid=,command="], options).split("\n");
  return lines.filter(Boolean).map((line) => {
    const [pid, parent] = line.trim().split(/\s+/, 2).map(Number);
    return { pid, parent, marked: `${line} `.includes(` ${mark} `) };
  });
}

function find(folder, known) {
  const all = (process.platform === "linux" ? fromProc : fromPs)(`${MARK}=${folder}`);
  const found = new Set(all.filter((p) => p.marked || known.has(p.pid)).map((p) => p.pid));
  for (const pid of found) {
    for (const child of all) if (child.parent === pid) found.add(child.pid);
  }
  return found;
}

function signal(pids, name) {
  for (const pid of pids) {
    try {
      process.kill(pid, name);
    } catch {
      // It has ended by itself.
    }
  }
}

async function endProcesses(folder) {
  let pids = find(folder, new Set());
  signal(pids, "SIGTERM");
  const start = Date.now();
  while (pids.size && Date.now() - start < 3 * GRACE_MS) {
    await sleep(30);
    pids = find(folder, pids);
    if (Date.now() - start > GRACE_MS) signal(pids, "SIGKILL");
  }
}

if (require.main === module) {
  const folder = process.argv[2];
  // Tells the launcher that this is no crash, and stops an agent that is only about to start.
  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(path.join(folder, "ended"), "");
  endProcesses(folder);
}

module.exports = { MARK, endProcesses };
