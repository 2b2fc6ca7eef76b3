"""A shop's web server on loopback, and a resolver that knows only the names that a test gives it."""

import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import NamedTuple


class Reply(NamedTuple):
    body: bytes = b""
    status: int = 200
    headers: dict | None = None


class FeedServer(ThreadingHTTPServer):
    """`replies` has, by path, a `Reply` or a function that writes to the handler."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.replies = {}
        self.requests = []

    def start(self):
        Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Tests make the worker hang up."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        reply = self.server.replies[self.path.partition("?")[0]]
        if callable(reply) and not (reply := reply(self)):
            return
        headers = {"Content-Length": len(reply.body)} | (reply.headers or {})
        is_known = "ETag" in headers and self.headers["If-None-Match"] == headers["ETag"]
        self.send_response(304 if is_known else reply.status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if is_known else reply.body)

    def log_message(self, *_):
        pass


def fence_network(monkeypatch, server, hosts):
    """Resolve names from `hosts` alone, and let Python connect to `server` alone. Return the addresses it tries."""
    tried = []
    connect = socket.socket.connect
    look_up = socket.getaddrinfo

    def resolve(host, *_, **__):
        if host not in hosts:
            raise socket.gaierror
        return [(0, 0, 0, "", (address, 0)) for address in hosts[host]]

    def resolve_numbers_only(host, port, family=0, type=0, proto=0, flags=0):
        return look_up(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)

    def connect_to_server_only(sock, address):
        tried.append(address[:2])
        if address[:2] != server.server_address:
            raise ConnectionRefusedError
        return connect(sock, address)

    monkeypatch.setattr("worker.feeds.fetching.getaddrinfo", resolve)
    monkeypatch.setattr(socket, "getaddrinfo", resolve_numbers_only)
    monkeypatch.setattr(socket.socket, "connect", connect_to_server_only)
    return tried
