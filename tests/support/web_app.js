// Arguments: its address, and its port if $PORT is not that. Its WebSocket echoes one short message.
"use strict";

const [host = "127.0.0.1", port = process.env.PORT ?? 0] = process.argv.slice(2);
const WORKER = `onactivate = () => clients.claim();
onfetch = (event) => event.respondWith(new Response("From the worker"));`;
const server = require("http").createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(`http://app${request.url}`);
  const body = Buffer.concat(await request.toArray());
  for (const line of searchParams.getAll("header")) response.appendHeader(...line.split(/: (.*)/, 2));
  response.statusCode = Number(searchParams.get("status") ?? 200);
  if (pathname === "/worker.js") return response.setHeader("content-type", "text/javascript").end(WORKER);
  if (pathname === "/hang-up") return request.socket.destroy();
  if (pathname === "/half") return response.write("half", () => request.socket.destroy());
  if (pathname === "/endless") return response.write("first\n");
  const { method, url, headers } = request;
  response.end(JSON.stringify({ method, url, headers, size: body.length, pid: process.pid }));
});
server.on("upgrade", ({ headers }, socket) => {
  const key = `${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
  const accept = require("crypto").createHash("sha1").update(key).digest("base64");
  const protocol = headers["sec-websocket-protocol"]?.split(/, */).at(-1);
  socket.on("error", () => {}).write(
    "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
      `Sec-WebSocket-Accept: ${accept}\r\n${protocol ? `Sec-WebSocket-Protocol: ${protocol}\r\n` : ""}\r\n`,
  );
  socket.on("data", (frame) => {
    const text = frame.subarray(6).map((byte, index) => byte ^ frame[2 + (index % 4)]);
    if (`${text}` === "bye") return socket.end(Buffer.from([0x88, 2, 0x0f, 0xa1]));
    if (`${text}` === "drop") return socket.destroy();
    if (`${text}` === "flood") return socket.write(Buffer.alloc(40_000, Buffer.from([0x8a, 0])));
    if (`${text}` !== "large") return socket.write(Buffer.from([frame[0], text.length, ...text]));
    socket.write(Buffer.from([0x82, 127, 0, 0, 0, 0, 0, 0x30, 0, 0]));
    socket.write(Buffer.alloc(0x300000));
  });
});
server.listen(port, host, () => console.log(`ready on ${server.address().port}`, process.env.GREETING ?? ""));
