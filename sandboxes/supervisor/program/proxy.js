// Passes a preview's requests and WebSockets on to a port of the sandbox.
"use strict";

const http = require("node:http");
const net = require("node:net");
const { pipeline } = require("node:stream");

/** @typedef {import("./ports.js").Listener} Listener */

const TOKEN = "foundry-token";
// Marks an answer as the supervisor's own, and not the app's.
const PROBLEM = "foundry-problem";
const LARGEST_HEAD = 128 * 1024;
const NOT_PASSED_ON = [TOKEN, PROBLEM, "connection", "keep-alive", "transfer-encoding"];

// Servers close an idle connection after two to five seconds, and a request could cross with that.
const agent = new http.Agent({ keepAlive: true, timeout: 1_000 });
/** @type {Map<number, number>} The open WebSockets and event streams, by port. */
const streams = new Map();

/** @param {string[]} raw Names and values, in turn. */
const passedOn = (raw) => raw.filter((_, index) => !NOT_PASSED_ON.includes(raw[index - (index % 2)].toLowerCase()));

/**
 * @param {number} port
 * @param {import("node:events").EventEmitter} stream
 */
function count(port, stream) {
  streams.set(port, (streams.get(port) ?? 0) + 1);
  stream.once("close", () => streams.set(port, (streams.get(port) ?? 1) - 1));
}

/**
 * @param {http.ServerResponse} response
 * @param {"closed" | "broken"} problem
 */
function refuse(response, problem) {
  if (response.headersSent) response.destroy();
  else response.writeHead(502, { [PROBLEM]: problem, "content-length": 0 }).end();
}

/**
 * @param {http.IncomingMessage} request
 * @param {http.ServerResponse} response
 * @param {Listener} listener
 * @param {string} path
 */
function forward(request, response, { host, port }, path) {
  const headers = passedOn(request.rawHeaders);
  // Small servers are often lax about the protocol, and Foundry reads only what is written anew here.
  const options = { agent, host, port, path, headers, method: request.method, maxHeaderSize: LARGEST_HEAD, insecureHTTPParser: true };
  const call = http.request(options, (answer) => {
    try {
      response.sendDate = false;
      response.writeHead(answer.statusCode ?? 502, passedOn(answer.rawHeaders));
    } catch {
      return call.destroy(new Error("Its headers are not valid."));
    }
    if (!answer.headers["content-length"]) response.flushHeaders();
    if (answer.headers["content-type"]?.startsWith("text/event-stream")) count(port, response);
    answer.on("error", () => response.destroy()).pipe(response);
  });
  call.on("error", (/** @type {NodeJS.ErrnoException} */ error) => refuse(response, error.code === "ECONNREFUSED" ? "closed" : "broken"));
  response.on("close", () => response.writableFinished || call.destroy());
  request.pipe(call);
}

/**
 * @param {http.IncomingMessage} request
 * @param {import("node:stream").Duplex} client
 * @param {Listener} listener
 * @param {string} path
 */
function upgrade(request, client, { host, port }, path) {
  const headers = [...passedOn(request.rawHeaders), "Connection", "Upgrade"];
  const lines = headers.map((word, index) => (index % 2 ? `${word}\r\n` : `${word}: `));
  const server = net.connect({ host, port, noDelay: true });
  server.write(`GET ${path} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
  server.once("data", (data) => /^HTTP\/1\.\d 101/.test(data.toString("latin1", 0, 12)) && count(port, client));
  pipeline(client, server, client, () => {
    client.destroy();
    server.destroy();
  });
}

module.exports = { LARGEST_HEAD, TOKEN, forward, refuse, streams, upgrade };
