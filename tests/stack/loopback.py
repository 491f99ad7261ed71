"""Servers and clients that never leave this machine."""

import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
from botocore.config import Config


def session():
    return boto3.Session("dummy", "dummy", region_name="us-east-1")


def client(service, url):
    assert url.startswith("http://127.0.0.1:")
    return session().client(service, endpoint_url=url, config=Config(proxies={}, retries={"max_attempts": 0}))


def fetch(url, method, path, headers=None, body=None):
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)
    try:
        connection.request(method, path, body, headers or {})
        reply = connection.getresponse()
        return reply.status, dict(reply.headers), reply.read()
    finally:
        connection.close()


def serve(cleanups, answer):
    """Serves `answer(method, path, headers, body)`, which gives a status, headers and a body."""

    class Handler(BaseHTTPRequestHandler):
        # So that an upload to S3 is told to continue.
        protocol_version = "HTTP/1.1"

        def respond(self):
            headers = {name.lower(): value for name, value in self.headers.items()}
            body = self.rfile.read(int(headers.get("content-length", 0)))
            status, headers, body = answer(self.command, self.path, headers, body)
            self.send_response_only(status)
            for name, value in headers.items():
                if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(body)

        do_DELETE = do_GET = do_HEAD = do_POST = do_PUT = respond

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    cleanups.callback(server.server_close)
    cleanups.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}"
