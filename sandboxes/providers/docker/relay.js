// Passes "GET /KEY/ADDRESS/v1/…" on to the daemon at ADDRESS, as "GET /v1/…".
//
// It runs in the network of the engine's machine, which alone has a route to the sandboxes. The key
// never reaches a sandbox, so one cannot use the relay to reach another.
"use strict";

const { timingSafeEqual } = require("node:crypto");
const net = require("node:net");

const [host, port, subnet, daemonPort, key] = process.argv.slice(1);
const LONGEST_HEAD = 65_536;
const HEAD_MS = 10_000;
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 60_000, noDelay: true };

const sandboxes = new net.BlockList();
sandboxes.addSubnet(subnet.split("/")[0], Number(subnet.split("/")[1]));

function forward(client, received) {
  const route = /^([A-Z]+) \/([0-9a-f]{32})\/([\d.]+)(\/.*\r\n)/.exec(received);
  const [line, method, given, address, rest] = route ?? [];
  if (!route || !timingSafeEqual(Buffer.from(given), Buffer.from(key))) return client.destroy();
  if (!net.isIPv4(address) || !sandboxes.check(address)) return client.destroy();
  const end = received.indexOf("\r\n\r\n") + 2;
  let headers = received.slice(line.length, end);
  // Only a connection's first request is rewritten, so it has to be the last.
  if (!/^upgrade:/im.test(headers)) headers += "Connection: close\r\n";
  const daemon = net.connect({ host: address, port: daemonPort, ...KEEP_ALIVE });
  daemon.write(`${method} ${rest}${headers}${received.slice(end)}`, "latin1");
  daemon.on("error", () => client.destroy()).pipe(client);
  client.on("close", () => daemon.destroy());
  // What follows the body of a request that is not an upgrade could only be another, with the key.
  const length = /^content-length: *(\d+)/im.exec(headers)?.[1] ?? 0;
  let left = /^upgrade:/im.test(headers) ? Infinity : length - (received.length - end - 2);
  client.on("data", (data) => (left -= data.length) < 0 && daemon.destroy() && client.destroy());
  client.pipe(daemon);
}

net
  .createServer(KEEP_ALIVE, (client) => {
    let received = "";
    const timer = setTimeout(() => client.destroy(), HEAD_MS);
    client.on("error", () => {});
    client.on("data", function readHead(data) {
      received += data.toString("latin1");
      if (received.includes("\r\n\r\n")) {
        clearTimeout(timer);
        client.off("data", readHead);
        forward(client, received);
      } else if (received.length > LONGEST_HEAD) client.destroy();
    });
  })
  .on("error", (error) => {
    console.log(error.message);
    process.exit(1);
  })
  .listen(port, host, () => console.log("listening"));
