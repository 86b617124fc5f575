"""A small web app for a sandbox to run, and a client for its previews."""

import http.client
import json
from dataclasses import dataclass
from http.cookies import SimpleCookie
from urllib.parse import urlsplit

# Arguments: its address, and its port if $PORT is not that. Its WebSocket echoes one short message.
APP = r"""
const [host = "127.0.0.1", port = process.env.PORT ?? 0] = process.argv.slice(2);
const server = require("http").createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(`http://app${request.url}`);
  const body = Buffer.concat(await request.toArray());
  for (const line of searchParams.getAll("header")) response.appendHeader(...line.split(/: (.*)/, 2));
  response.statusCode = Number(searchParams.get("status") ?? 200);
  if (pathname === "/exit") process.exit(3);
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
    if (`${text}` !== "large") return socket.write(Buffer.from([frame[0], text.length, ...text]));
    socket.write(Buffer.from([0x82, 127, 0, 0, 0, 0, 0, 0x30, 0, 0]));
    socket.write(Buffer.alloc(0x300000));
  });
});
server.listen(port, host, () => console.log(`ready on ${server.address().port}`, process.env.GREETING ?? ""));
"""


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        assert self.status == 200, self.text
        return json.loads(self.body)


class Viewer:
    """Reaches one preview as a browser does, which takes every name below localhost for loopback."""

    def __init__(self, url):
        parts = urlsplit(url)
        self.origin, self.host, self.port = f"http://{parts.netloc}", parts.netloc, parts.port
        self.cookies = {}

    def enter(self, link):
        answer = self.ask(link.removeprefix(self.origin))
        for line in answer.headers.get_all("Set-Cookie", []):
            cookie = SimpleCookie(line.partition(";")[0])
            self.cookies |= {name: morsel.value for name, morsel in cookie.items()}
        return answer

    @property
    def headers(self):
        cookie = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        return {"Host": self.host} | ({"Cookie": cookie} if cookie else {})

    def begin(self, target="/", method="GET", body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, target, body, self.headers | named | {"Connection": "close"})
        return connection.getresponse()

    def ask(self, *arguments, **headers):
        with self.begin(*arguments, **headers) as response:
            return Answer(response.status, response.headers, response.read())


def viewer_of(person, task, port):
    link = person.post(f"/tasks/{task.id}/ports/{port}/open")["url"]
    assert (viewer := Viewer(link)).enter(link).status == 302
    return viewer
