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
  const [headers, body] = [received.slice(line.length, end), received.slice(end + 2)];
  const isUpgrade = /^upgrade:/im.test(headers);
  const daemon = net.connect({ host: address, port: daemonPort, ...KEEP_ALIVE });
  daemon.on("error", () => client.destroy()).pipe(client);
  client.on("close", () => daemon.destroy());
  // A second request on this connection would pass unread, key and all, so there is to be none.
  const closing = isUpgrade ? "" : "Connection: close\r\n";
  daemon.write(`${method} ${rest}${headers}${closing}\r\n${body}`, "latin1");
  const length = isUpgrade ? Infinity : (/^content-length: *(\d+)/im.exec(headers)?.[1] ?? 0);
  let left = length - body.length;
  client.on("data", (data) => {
    left -= data.length;
    if (left < 0) daemon.destroy(new Error("A second request."));
  });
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
