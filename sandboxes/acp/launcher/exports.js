// Prints, for a shell, the variables of Claude Code's settings files that it withholds from itself.
//
// It drops whatever could choose a cloud or a proxy for the model. A repository's own commands may
// need those all the same, and what a command is given does not steer the model's traffic.
"use strict";

const fs = require("node:fs");

const WITHHELD = /^(AWS|GOOGLE|GCLOUD|GCE|CLOUDSDK)_|PROXY|CERT|CA_?(BUNDLE|FILE|INFO)|SSL|TLS|^GIT_CONFIG/i;
const NAME = /^(?!ANTHROPIC|CLAUDE)[A-Z_]\w*$/i;

/** @param {string} file */
function variablesIn(file) {
  try {
    return Object.entries(JSON.parse(fs.readFileSync(file, "utf8").trim()).env);
  } catch {
    return []; // Claude Code passes over such a file too
  }
}

for (const [name, value] of process.argv.slice(2).flatMap(variablesIn)) {
  if (NAME.test(name) && WITHHELD.test(name) && typeof value !== "object") {
    console.log(`export ${name}='${String(value).replaceAll("'", "'\\''")}'`);
  }
}
