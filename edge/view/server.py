"""The operator's page: its files, and the daemon's messages as server-sent events."""

import contextlib
import secrets
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from edge.errors import InputError, UnitError
from edge.protocol.binding import is_local
from edge.protocol.subscriber import Subscriber
from edge.view.feed import Feed

PAGE = Path(__file__).with_name("page")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int) -> None:
        super().__init__((host, port), _Handler)
        self.feed, self.closing = Feed(), threading.Event()
        self.local_only = is_local(f"{host}:{port}")
        self.run_id = secrets.token_hex(4)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        name = urlsplit(self.path).path.lstrip("/") or "index.html"
        files = {path.name: path for path in PAGE.iterdir() if path.suffix in TYPES}
        host = self.headers.get("Host", "")
        # Or any web site could point a name of its own at this machine, and read the detections.
        if self.server.local_only and not (is_local(host) or is_local(f"{host}:80")):
            self.send_error(403, "Open this page as 127.0.0.1 or localhost")
        elif name == "events":
            with contextlib.suppress(OSError):  # the page was closed
                self._stream_events()
        elif name in files:
            self._start(TYPES[files[name].suffix])
            self.wfile.write(files[name].read_bytes())
        else:
            self.send_error(404)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each request would tell the operator nothing."""

    def _start(self, content_type: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Security-Policy", POLICY)
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def _stream_events(self) -> None:
        run_id, _, sent = self.headers.get("Last-Event-ID", "").partition("-")
        number = int(sent) if run_id == self.server.run_id and sent.isdecimal() else 0
        self._start("text/event-stream")
        self.wfile.write(b"retry: 1000\n\n")
        while not self.server.closing.is_set():
            messages = self.server.feed.after(number, 1.0)
            events = (b"id: %s-%d\ndata: %s\n\n" % (self.server.run_id.encode(), *message) for message in messages)
            self.wfile.write(b"".join(events) or b":\n\n")
            number = messages[-1][0] if messages else number


@contextlib.contextmanager
def serving(subscriber: Subscriber, host: str, port: int, *, allow_unlocked: bool = False) -> Iterator[str]:
    """Serve the page in the background, and give its address. `subscriber` is not for other use meanwhile."""
    if not is_local(f"{host}:{port}") and not allow_unlocked:
        raise InputError(
            f"the page at {host} would be open to the network, and has no login: use 127.0.0.1, "
            "or pass --allow-unlocked"
        )
    try:
        server = _Server(host, port)
    except OSError as error:
        raise UnitError(f"cannot serve the page at {host}:{port} ({error.strerror}): choose another --port") from None

    def follow() -> None:
        while not server.closing.is_set():
            if message := subscriber.receive(0.2):
                server.feed.add(message)

    threads = [threading.Thread(target=work, daemon=True) for work in (follow, server.serve_forever)]
    for thread in threads:
        thread.start()
    try:
        yield f"http://{host}:{server.server_port}/"
    finally:
        server.closing.set()
        server.shutdown()
        server.server_close()
        threads[0].join()
