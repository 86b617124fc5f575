// Keeps a sandbox's services running, reports its ports, and lets previews reach them.
//
// Foundry starts it on demand, and it lasts until the sandbox stops. Its settings come as JSON in
// FOUNDRY_SUPERVISOR. It looks for ports only while someone asks, so it costs nothing otherwise.
"use strict";

const { createHash, timingSafeEqual } = require("node:crypto");
const { once } = require("node:events");
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { json } = require("node:stream/consumers");
const { Ports } = require("./ports.js");
const { Project } = require("./project.js");
const proxy = require("./proxy.js");

const WAIT_MS = 20_000;
const SCAN_MS = 700;
const PID_FILE = path.join(__dirname, "pid");
const TO_PORT = /^\/supervisor\/ports\/(\d+)(\/.*)$/s;

/** @type {{port: number, token: string, version: string, cwd: string, mark: string, reserved: number[] | null}} */
const settings = JSON.parse(process.env.FOUNDRY_SUPERVISOR ?? "");
delete process.env.FOUNDRY_SUPERVISOR;
// `pkill node` then spares it.
process.title = "foundry-supervisor";

const mark = settings.mark && `${settings.mark}=${process.env[settings.mark]}`;
const project = new Project(new Ports({ mark, reserved: settings.reserved }), settings.cwd);

/** @param {unknown} value */
const hashOf = (value) => createHash("sha256").update(JSON.stringify(value ?? "")).digest();

/** @param {unknown} given */
const isToken = (given) => timingSafeEqual(hashOf(given), hashOf(settings.token));

async function state() {
  await project.scan();
  const described = project.describe();
  const logged = project.services.reduce((sum, each) => sum + each.logged, 0);
  const mark = `${hashOf(described).toString("hex", 0, 8)}.${logged}`;
  return { ...described, version: settings.version, mark };
}

/**
 * The state, as soon as it differs from the one that the caller has, or after `WAIT_MS`.
 * @param {string | null} seen
 * @param {http.ServerResponse} response
 */
async function nextState(seen, response) {
  const deadline = Date.now() + WAIT_MS;
  for (;;) {
    const now = await state();
    if (now.mark !== seen || Date.now() > deadline || response.destroyed) return now;
    await once(project, "changed", { signal: AbortSignal.timeout(SCAN_MS) }).catch(() => {});
  }
}

async function quit() {
  await Promise.all(project.services.map((each) => each.stop()));
  server.close();
  fs.rmSync(PID_FILE, { force: true });
  setTimeout(process.exit, 50);
  return {};
}

/**
 * @param {http.IncomingMessage} request
 * @param {http.ServerResponse} response
 * @returns {Promise<object | undefined>} Nothing for a route or a service that does not exist.
 */
async function control(request, response) {
  const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost");
  const service = project.services.find((each) => each.definition.name === searchParams.get("service"));
  switch (`${request.method} ${pathname.replace("/supervisor", "")}`) {
    case "GET /v1/health":
      return { status: "ok" };
    case "GET /state":
      return nextState(searchParams.get("seen"), response);
    case "PUT /services": {
      const wanted = /** @type {{services: import("./service.js").Definition[], digest: string}} */ (await json(request));
      project.configure(wanted.services, wanted.digest);
      return state();
    }
    case "GET /log":
      return service && { log: service.log };
    case "POST /restart":
      service?.start();
      return service && {};
    case "POST /quit":
      return quit();
  }
}

/**
 * @param {http.IncomingMessage} request
 * @param {http.ServerResponse} response
 */
async function answer(request, response) {
  const [, port, rest] = TO_PORT.exec(request.url ?? "") ?? [];
  // A preview's Authorization header is the app's.
  if (!isToken(port ? request.headers[proxy.TOKEN] : request.headers.authorization?.replace("Bearer ", ""))) {
    return response.writeHead(401).end();
  }
  if (port) {
    const listener = await project.listenerFor(Number(port));
    return listener ? proxy.forward(request, response, listener, rest) : proxy.refuse(response, "closed");
  }
  const result = await control(request, response);
  response.writeHead(result ? 200 : 404, { "content-type": "application/json" });
  response.end(JSON.stringify(result ?? { detail: "There is no such service." }));
}

/**
 * @param {http.IncomingMessage} request
 * @param {import("node:stream").Duplex} client
 */
async function answerUpgrade(request, client) {
  client.on("error", () => {});
  const [, port, rest] = TO_PORT.exec(request.url ?? "") ?? [];
  const listener = port && isToken(request.headers[proxy.TOKEN]) && (await project.listenerFor(Number(port)));
  if (listener) proxy.upgrade(request, client, listener, rest);
  else client.end("HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n");
}

const options = { maxHeaderSize: proxy.LARGEST_HEAD, keepAliveTimeout: 0, requestTimeout: 0, noDelay: true };
const server = http
  .createServer(options, (request, response) => answer(request, response).catch(() => response.destroy()))
  .on("upgrade", (request, client) => answerUpgrade(request, client).catch(() => client.destroy()))
  .on("error", (/** @type {NodeJS.ErrnoException} */ error) => {
    console.log(error.code);
    process.exit(1);
  })
  .listen(settings.port, "127.0.0.1", () => {
    const { port, token } = settings;
    fs.writeFileSync(path.join(__dirname, "address.json"), JSON.stringify({ port, token }), { mode: 0o600 });
    fs.writeFileSync(PID_FILE, `${process.pid}\n`);
    console.log("listening");
  });
