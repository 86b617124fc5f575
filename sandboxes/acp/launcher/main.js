// Stands between the sandbox-agent daemon and one agent, so that a turn outlives its client.
//
// The daemon keeps only its last 1,024 events, so every line also goes to a journal: line N is
// event N. A client that takes over cannot know what was sent before, so repeats are dropped.
// Each message comes wrapped in a notification, which the daemon acknowledges at once.
"use strict";

const { spawn } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const memory = require("./memory.js");
const { MARK, endProcesses } = require("./processes.js");
const workTree = require("./watch.js");

// The journal is read back through commands, whose output the daemon cuts at 1 MiB.
const LONGEST_LINE = 900_000;
const LONGEST_STRING = 120_000;
const STRING_LIMITS = [Infinity, LONGEST_STRING, 2_000];
const OUTPUT_PIECE = /.{1,50000}/gsu;
const LONGEST_INPUT = 128 * 1024 * 1024;
const DEEPEST = 64;
const STDERR_OPENING = 500;
const STDERR_TAIL = 4_000;
// Providers take 5 MB of base64.
const LARGEST_IMAGE = 3_750_000;

const sent = new Set();
const unanswered = new Map();
let agent, journal, paused, held;
let stderr = "";

function clean(value, longest, depth = 0) {
  if (typeof value === "string") {
    return (value.length > longest ? `${value.slice(0, longest)}…` : value).toWellFormed();
  }
  if (value === null || typeof value !== "object") return value;
  if (depth > DEEPEST) return null;
  const inner = (item) => clean(item, longest, depth + 1);
  if (Array.isArray(value)) return value.map(inner);
  return Object.fromEntries(Object.entries(value).map(([k, v]) => [k.toWellFormed(), inner(v)]));
}

function toLine(message) {
  for (const longest of STRING_LIMITS) {
    const line = JSON.stringify(clean(message, longest));
    if (Buffer.byteLength(line) <= LONGEST_LINE) return line;
  }
  const [id, method] = [message.id, message.method].map((part) => (isId(part) ? part : undefined));
  return JSON.stringify(clean({ id, method }, 200));
}

function isId(id) {
  return typeof id === "string" || typeof id === "number";
}

function emit(message) {
  const line = `${toLine(message)}\n`;
  fs.appendFileSync(journal, line);
  process.stdout.write(line);
}

function report(name, params = {}) {
  emit({ jsonrpc: "2.0", method: `_foundry/${name}`, params });
}

function checkMemory() {
  if (memory.ranOut()) report("out_of_memory", { megabytes: memory.megabytes });
}

// Node's readline would also split at U+2028, which JSON leaves unescaped.
function eachLine(stream, handle) {
  let rest = "";
  stream.setEncoding("utf8").on("data", (text) => {
    const lines = text.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    if (rest.length > LONGEST_INPUT) rest = "";
    lines.forEach(handle);
  });
}

function fromAgent(line) {
  let message;
  try {
    message = JSON.parse(line);
  } catch {
    return;
  }
  if (message?.constructor !== Object) return;
  if (message.method && isId(message.id)) unanswered.set(message.id, message.method);
  if (message.params?.update?.status || !message.method) checkMemory();
  // OpenCode gives one error for everything, and logs the cause.
  if (message.error?.data?.service) message.error.data.stderr = stderr;
  emitLongOutput(message.params);
  emitWholeCharacters(message);
}

// A stream can be cut between the halves of one character. Such a piece waits for the next.
function emitWholeCharacters(message) {
  const update = message.params?.update;
  const isText = typeof update?.content?.text === "string";
  if (held && isText && update.sessionUpdate === held.params.update.sessionUpdate) {
    update.content.text = held.params.update.content.text + update.content.text;
  } else if (held) emit(held);
  held = isText && /[\ud800-\udbff]$/.test(update.content.text) ? message : undefined;
  if (!held) emit(message);
}

// A command's output can come as one huge piece. All but its end is sent ahead, in small ones.
function emitLongOutput(params) {
  const delta = params?.update?._meta?.terminal_output_delta;
  if (typeof delta?.data !== "string" || delta.data.length <= LONGEST_STRING) return;
  const pieces = delta.data.match(OUTPUT_PIECE);
  delta.data = pieces.pop();
  for (const data of pieces) {
    const { toolCallId } = params.update;
    const _meta = { terminal_output_delta: { data } };
    const update = { sessionUpdate: "tool_call_update", toolCallId, _meta };
    emit({ jsonrpc: "2.0", method: "session/update", params: { update } });
  }
}

function toAgent(message) {
  agent.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
}

function start({ folder, command, cwd, env, watch }) {
  fs.mkdirSync(folder, { recursive: true });
  try {
    journal = fs.openSync(path.join(folder, "journal"), "ax", 0o600);
  } catch {
    // This process ran before the daemon restarted; running it again would repeat its prompt.
    process.exit(1);
  }
  const ended = () => fs.existsSync(path.join(folder, "ended"));
  let opening = "";
  const finish = async (code, signal) => {
    const asked = ended();
    await endProcesses(folder);
    checkMemory();
    report("exit", { code, signal, asked, opening, stderr });
    process.stdout.write("", () => process.exit());
  };
  agent = spawn(command[0], command.slice(1), {
    cwd,
    env: { ...process.env, ...env, [MARK]: folder },
    detached: true,
  });
  agent.stdin.on("error", () => {});
  agent.on("error", (error) => {
    stderr = error.message;
    finish(127, null);
  });
  // The pause lets its last output arrive; waiting for the pipes would wait for its children.
  agent.on("exit", (code, signal) => setTimeout(finish, 50, code, signal));
  eachLine(agent.stdout, fromAgent);
  eachLine(agent.stderr, (line) => {
    opening = `${opening}${line}\n`.slice(0, STDERR_OPENING);
    stderr = `${stderr}${line}\n`.slice(-STDERR_TAIL);
    if (watch && line.includes(watch)) report("stderr", { line: line.slice(0, STDERR_TAIL) });
  });
  if (ended()) agent.kill("SIGKILL");
}

// Images are read here because the daemon refuses a request over 2 MiB.
function withImage(block) {
  if (!block._meta?.inline) return [block];
  const { _meta, ...link } = block;
  try {
    const stat = fs.statSync(_meta.inline);
    if (!stat.isFile() || stat.size > LARGEST_IMAGE) return [link];
    const data = fs.readFileSync(_meta.inline, "base64");
    return [{ type: "image", mimeType: link.mimeType, data }];
  } catch {
    return [link];
  }
}

function declineUnanswered() {
  for (const [id, method] of unanswered) {
    const isQuestion = method === "elicitation/create";
    toAgent({ id, result: isQuestion ? { action: "cancel" } : { outcome: { outcome: "cancelled" } } });
  }
  unanswered.clear();
}

async function answerAboutWorkTree({ id, params }) {
  emit({ jsonrpc: "2.0", id, result: await workTree.get(params.verb)(params) });
}

function fromClient(line) {
  const outer = JSON.parse(line);
  if (outer.method === "_foundry/watch") return agent ? answerAboutWorkTree(outer) : undefined;
  const message = outer.params;
  const { id, method, params } = message;
  if (method === "initialize" && !agent) {
    start(params._meta.foundry);
    delete params._meta;
  }
  if (!agent) return;
  if (method === "_foundry/ping") return report("pong");
  if (method === undefined) return unanswered.delete(id) && toAgent(message);
  if (sent.has(id)) return;
  if (id !== undefined) sent.add(id);
  if (method === "session/prompt") memory.ranOut(); // what happened between turns is not news
  if (method === "session/prompt") params.prompt = params.prompt.flatMap(withImage);
  if (params._meta?.pause_ms) paused = setTimeout(toAgent, params._meta.pause_ms, message);
  else toAgent(message);
  if (method === "session/cancel") {
    clearTimeout(paused);
    declineUnanswered();
  }
}

function leave() {
  if (!agent?.kill()) process.exit();
}

eachLine(process.stdin, fromClient);
process.stdin.on("end", leave);
process.stdout.on("error", leave);
process.on("SIGTERM", leave);
