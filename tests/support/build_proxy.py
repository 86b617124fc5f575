"""An HTTP proxy by which a build, in a namespace with no way out, reaches package registries."""

import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

from tests.support.namespaces import machine_network


@contextmanager
def build_proxy():
    """Listens on the caller's loopback. Yields the build arguments that point at it."""
    with Proxy(("127.0.0.1", 0), Relay) as proxy:
        with machine_network():
            threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        url = f"http://127.0.0.1:{proxy.server_address[1]}"
        try:
            yield {"http_proxy": url, "https_proxy": url}
        finally:
            proxy.shutdown()


class Proxy(ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128


class Relay(StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        with suppress(OSError, ValueError):
            method, target, _version = self.rfile.readline().decode().split()
            headers = []
            while (line := self.rfile.readline()).strip():
                headers.append(line)
            url = urlsplit(f"https://{target}" if method == "CONNECT" else target)
            port = url.port or 80
            with socket.create_connection((url.hostname, port)) as upstream:
                if method == "CONNECT":
                    self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
                    threading.Thread(
                        target=pour, args=[self.connection, upstream], daemon=True
                    ).start()
                else:
                    # One request to a connection, as the next may be for another host.
                    start = f"{method} {url.path} HTTP/1.1\r\nConnection: close\r\n".encode()
                    upstream.sendall(b"".join([start, *headers, b"\r\n"]))
                pour(upstream, self.connection)


def pour(source, sink):
    with suppress(OSError):
        while data := source.recv(1 << 18):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
