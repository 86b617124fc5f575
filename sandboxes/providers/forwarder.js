// Passes connections on, between a sandbox's loopback and the sockets that lead out of it.
//
// Arguments: pairs of a place to listen and a place to connect to. Each is HOST:PORT or the path of
// a unix socket, and the first may also be the number of an inherited socket. With "while PID"
// before them, it ends when that process has.
"use strict";

const fs = require("node:fs");
const net = require("node:net");

// A gateway that was killed is back within this time, and its clients only wait.
const PATIENCE_MS = 20_000;
const RETRY_MS = 20;
const NOT_THERE_YET = ["ENOENT", "ECONNREFUSED", "EAGAIN"];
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

const words = process.argv.slice(1);
// `pkill node` then spares it.
process.title = "foundry-forwarder";
if (words[0] === "while") {
  const pid = Number(words.splice(0, 2)[1]);
  setInterval(() => fs.existsSync(`/proc/${pid}`) || process.exit(), 3000);
}
while (words.length) {
  const [place, target] = words.splice(0, 2);
  if (place.startsWith("/")) fs.rmSync(place, { force: true });
  net
    .createServer({ ...OPTIONS, pauseOnConnect: true }, (client) => {
      client.on("error", () => {});
      connect(client, target, Date.now() + PATIENCE_MS);
    })
    .listen(/^\d+$/.test(place) ? { fd: Number(place) } : optionsFor(place));
}
