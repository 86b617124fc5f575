// Runs `tsc --checkJs`, and fails on whatever it finds outside the exempt scripts. Those cannot be
// excluded instead, because tsc checks every file that another imports.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

const exempt = readFileSync(".ci/exempt-javascript.txt", "utf8").split("\n").filter(Boolean);
const tsc = spawnSync("node_modules/.bin/tsc", ["--checkJs", "--pretty", "false"], { encoding: "utf8" });
if (tsc.error) throw tsc.error;

// A finding's further lines are indented.
const findings = tsc.stdout.split(/\n(?=\S)/).filter((finding) => finding.trim());
const faults = findings.filter((finding) => !exempt.some((path) => finding.startsWith(`${path}(`)));
const crashed = tsc.status !== 0 && (tsc.status === null || !findings.length);
if (faults.length || crashed) {
  console.error([...faults, tsc.stderr].join("\n"));
  process.exitCode = 1;
}
