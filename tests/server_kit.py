"""A server of the working folder, on loopback, which can misbehave in the ways that real ones do."""

import http.server
import os
import re
import threading
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

_CREDENTIALS = re.compile(
    r"(AWS|GS|GOOGLE|AZURE|OSS|SWIFT|OS|CPL_(AWS|GS|GCE|AZURE)|GDAL_HTTP)_.*|.*_proxy|netrc", re.I
)


class Handler(http.server.SimpleHTTPRequestHandler):
    """A first folder named "bucket" is the top itself, but shows no folders and words its errors as S3 does.

    One named "moved" redirects there.
    """

    def log_message(self, *_):
        pass

    def translate_path(self, path):
        return super().translate_path(path.removeprefix("/bucket"))

    def send_error(self, code, *details):
        if not self.path.startswith("/bucket"):
            return super().send_error(code, *details)
        name = {403: "AccessDenied", 404: "NoSuchKey"}.get(code, "InternalError")
        body = f'<?xml version="1.0"?><Error><Code>{name}</Code><Message>{name}.</Message></Error>'.encode()
        self.send_response(code), self.send_header("Content-Length", len(body)), self.end_headers()
        self.wfile.write(body * (self.command == "GET"))

    def do_GET(self):
        server, path = self.server, Path(self.translate_path(self.path))
        server.requests.append(self.path)
        if not self.path.startswith("/"):
            return self.do_CONNECT()
        if self.path.startswith("/moved/"):
            self.send_response(302), self.send_header("Location", self.path.removeprefix("/moved"))
            return self.send_header("Content-Length", 0), self.end_headers()
        if status := server.refusal(self):
            return self.send_error(status)
        if "prefix=" in urlsplit(self.path).query or not (
            path.is_file() or (server.lists and "bucket" not in self.path)
        ):
            return self.send_error(404)
        if not path.is_file():
            return super().do_GET() if self.command == "GET" else super().do_HEAD()
        content, asked = path.read_bytes(), re.findall(r"\d+", self.headers.get("Range", "")) * server.has_ranges
        first, end = (int(asked[0]), min(int(asked[1]) + 1, len(content))) if asked else (0, len(content))
        if asked and first >= len(content):
            return self.send_error(416)
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", end - first)
        self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        if asked:
            self.send_header("Content-Range", f"bytes {first}-{end - 1}/{len(content)}")
        self.end_headers()
        if self.command == "GET":
            middle = len(content) // 2
            end = middle if first <= middle < end and server.drops(path.name) else end
            server.sent += end - first
            self.wfile.write(content[first:end])

    do_HEAD = do_GET

    def do_CONNECT(self):
        self.server.strays.append(self.path)
        self.send_error(403)


class Server(http.server.ThreadingHTTPServer):
    has_ranges = lists = True
    sent = 0

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"
        self.requests, self.strays = [], []
        self.refusal = lambda request: None  # gives a status
        self.drops = lambda name: False  # whether to hang up at the middle of that file

    def handle_error(self, *_):
        """A client may hang up too."""


@contextmanager
def serving(monkeypatch, home):
    """Every cloud is this server, with no credentials to look for. As the proxy, it also stops whatever strays."""
    with Server() as server:
        for name in filter(_CREDENTIALS.fullmatch, list(os.environ)):
            monkeypatch.delenv(name)
        settings = dict.fromkeys(("http_proxy", "https_proxy", "all_proxy"), server.url) | {"no_proxy": "127.0.0.1"}
        settings |= dict.fromkeys(("HOME", "USERPROFILE"), str(home))
        settings |= dict.fromkeys(("AWS_NO_SIGN_REQUEST", "GS_NO_SIGN_REQUEST", "CPL_GCE_SKIP"), "YES")
        settings |= dict.fromkeys(("AWS_HTTPS", "AWS_VIRTUAL_HOSTING", "OSS_HTTPS", "OSS_VIRTUAL_HOSTING"), "NO")
        settings |= dict.fromkeys(("AWS_S3_ENDPOINT", "OSS_ENDPOINT"), server.host)
        settings |= dict.fromkeys(("OSS_ACCESS_KEY_ID", "OSS_SECRET_ACCESS_KEY"), "none")
        settings |= {"AWS_EC2_METADATA_DISABLED": "true", "CPL_GS_ENDPOINT": f"{server.url}/"}
        azure = f"DefaultEndpointsProtocol=http;AccountName=none;AccountKey=bm9uZQ==;BlobEndpoint={server.url}"
        for name, value in (settings | {"AZURE_STORAGE_CONNECTION_STRING": azure}).items():
            monkeypatch.setenv(name, value)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
    assert not server.strays
