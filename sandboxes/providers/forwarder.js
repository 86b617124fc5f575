// Passes connections on, between a sandbox's loopback and the sockets that lead out of it.
//
// Arguments: pairs of a place to listen and a place to connect to. Each is HOST:PORT or the path of
// a unix socket, and the first may also be the number of an inherited socket. With "while PID"
// before them, it ends when that process has.
//
// The way in has two places to connect to, joined by a comma: the daemon's and the supervisor's. The
// path of a connection's first request decides between them, so both need only one open port.
"use strict";

const fs = require("node:fs");
const net = require("node:net");

// A gateway that was killed is back within this time, and its clients only wait.
const PATIENCE_MS = 20_000;
const RETRY_MS = 20;
const NOT_THERE_YET = ["ENOENT", "ECONNREFUSED", "EAGAIN"];
const FOR_SUPERVISOR = /^\S+ \/supervisor\//;
const OPTIONS = { allowHalfOpen: true, noDelay: true };

/** @param {string} place */
function optionsFor(place) {
  const [, host, port] = /^([\d.]+):(\d+)$/.exec(place) ?? [];
  return port ? { host, port: Number(port) } : { path: place };
}

/**
 * @param {net.Socket} client
 * @param {string} target
 * @param {number} deadline
 */
function connect(client, target, deadline) {
  const server = net.connect({ ...optionsFor(target), ...OPTIONS });
  server.on("error", (/** @type {NodeJS.ErrnoException} */ error) => {
    const mayCome = error.syscall === "connect" && NOT_THERE_YET.includes(error.code ?? "");
    if (mayCome && Date.now() < deadline) setTimeout(connect, RETRY_MS, client, target, deadline);
    else client.destroySoon();
  });
  server.on("connect", () => {
    if (client.destroyed) return server.destroy();
    client.on("close", () => server.destroySoon());
    server.on("close", () => client.destroySoon());
    client.pipe(server).pipe(client);
  });
}

/**
 * @param {net.Socket} client
 * @param {string} daemon
 * @param {string} supervisor
 */
function route(client, daemon, supervisor) {
  let start = Buffer.alloc(0);
  const hangUp = () => client.destroy();
  client.on("end", hangUp).on("data", function read(/** @type {Buffer} */ data) {
    start = Buffer.concat([start, data]);
    if (start.length < 40 && !start.includes("\n")) return;
    client.off("end", hangUp).off("data", read).pause().unshift(start);
    // The supervisor is started on demand, so nobody waits for it here.
    if (FOR_SUPERVISOR.test(start.toString("latin1", 0, 40))) connect(client, supervisor, 0);
    else connect(client, daemon, Date.now() + PATIENCE_MS);
  });
  client.resume();
}

const words = process.argv.slice(1);
// `pkill node` then spares it.
process.title = "foundry-forwarder";
if (words[0] === "while") {
  const pid = Number(words.splice(0, 2)[1]);
  setInterval(() => fs.existsSync(`/proc/${pid}`) || process.exit(), 3000);
}
while (words.length) {
  const [place, targets] = words.splice(0, 2);
  const [target, supervisor] = targets.split(",");
  if (place.startsWith("/")) fs.rmSync(place, { force: true });
  net
    .createServer({ ...OPTIONS, pauseOnConnect: true }, (client) => {
      client.on("error", () => {});
      if (supervisor) route(client, target, supervisor);
      else connect(client, target, Date.now() + PATIENCE_MS);
    })
    .listen(/^\d+$/.test(place) ? { fd: Number(place) } : optionsFor(place));
}
