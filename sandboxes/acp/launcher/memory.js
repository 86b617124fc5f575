// Tells when the kernel has killed a process because its container ran out of memory.
"use strict";

const fs = require("node:fs");

// Set only where the sandbox has a control group of its own. Versions 2 and 1 of those:
const limit = process.env.FOUNDRY_MEMORY_MB;
const COUNTERS = ["/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control"];
const counter = limit && COUNTERS.find((file) => fs.existsSync(file));

function kills() {
  return counter && /^oom_kill (\d+)/m.exec(fs.readFileSync(counter, "utf8"))?.[1];
}

let seen = kills();

// Whether there has been such a kill since the last call.
function ranOut() {
  const before = seen;
  seen = kills();
  return seen !== before;
}

module.exports = { megabytes: Number(limit), ranOut };
