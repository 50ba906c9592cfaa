"""Serves a `Status` over HTTP. No request reads the state folder, or waits for the dispatch."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client.exposition import choose_encoder
from waitress import wasyncore
from waitress.server import create_server

from lse_node.monitor.address import MonitorAddress, is_loopback
from lse_node.monitor.metrics import StatusMetrics
from lse_node.monitor.page import page
from lse_node.monitor.status import Status
from protocol.errors import RunError
from protocol.log import log
from protocol.threads import reserve_threads

CONNECTIONS, IDLE_S, REQUEST_BYTES = 100, 10, 16_384
PLAIN = "text/plain; charset=utf-8"
ASSETS = {"/page.css": "text/css", "/page.js": "text/javascript"}
HEADERS = [
    ("Allow", "GET, HEAD"),
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"),
    ("X-Content-Type-Options", "nosniff"),
]
Reply = tuple[HTTPStatus, str, bytes]


class MonitorSite:
    """The WSGI application.

    On loopback it answers only to this machine's own names, so that a web site cannot read it by
    pointing a name of its own here.
    """

    def __init__(self, current: Callable[[], Status | None], own_name: str | None) -> None:
        """With no `own_name`, it answers to any."""
        self._current, self._own_name = current, own_name
        web = files("lse_node.monitor") / "web"
        self._assets = {path: (web / path[1:]).read_bytes() for path in ASSETS}

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> list[bytes]:
        code, kind, body = self._reply(request)
        described = [("Content-Type", kind), ("Content-Length", str(len(body)))]
        start(f"{code.value} {code.phrase}", [*described, *HEADERS])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _reply(self, request: WSGIEnvironment) -> Reply:
        path = request["PATH_INFO"]
        if self._is_foreign(request.get("HTTP_HOST", "localhost")):
            return _said(HTTPStatus.FORBIDDEN, "Ask for this page as localhost or 127.0.0.1.")
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _said(HTTPStatus.METHOD_NOT_ALLOWED, "The monitor is read-only.")
        if path in ASSETS:
            return HTTPStatus.OK, ASSETS[path], self._assets[path]
        if path not in ("/", "/metrics", "/healthz"):
            return _said(HTTPStatus.NOT_FOUND, "Try /, /metrics or /healthz.")
        if (status := self._current()) is None:
            return _said(HTTPStatus.SERVICE_UNAVAILABLE, "There is no status yet. See the log.")
        if path == "/healthz":
            code = HTTPStatus.SERVICE_UNAVAILABLE if status.faults else HTTPStatus.OK
            return _said(code, " ".join(status.faults) or "ok")
        if path == "/metrics":
            encode, kind = choose_encoder(request.get("HTTP_ACCEPT", ""))
            return HTTPStatus.OK, kind, encode(StatusMetrics(status))
        search = parse_qs(request.get("QUERY_STRING", "")).get("id", [""])[0]
        return HTTPStatus.OK, "text/html; charset=utf-8", page(status, search).encode()

    def _is_foreign(self, header: str) -> bool:
        try:
            host = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            host = ""
        return self._own_name not in (None, host) and not is_loopback(host)


def _said(code: HTTPStatus, text: str) -> Reply:
    return code, PLAIN, f"{text}\n".encode()


@contextmanager
def serving(address: MonitorAddress, current: Callable[[], Status | None]) -> Iterator[int]:
    """Serve from threads of its own, and give the port."""
    reserve_threads(2)
    listener = _listener(address)
    host, port = listener.getsockname()[:2]
    logging.getLogger("waitress").setLevel(logging.ERROR)  # clients must not fill the log
    channels: dict[int, Any] = {}
    server: Any = create_server(
        MonitorSite(current, address.host.lower() if is_loopback(host) else None),
        channels,
        sockets=[listener],
        threads=1,
        connection_limit=CONNECTIONS,
        channel_timeout=IDLE_S,
        cleanup_interval=1,
        max_request_header_size=REQUEST_BYTES,
        max_request_body_size=REQUEST_BYTES,
        asyncore_use_poll=True,  # select() fails beside a thousand customers' sockets
        log_socket_errors=False,
    )
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    log.info(f"The monitor is at http://{address._replace(port=port)}/")
    if not is_loopback(host):
        log.warning(
            "The monitor has no password and no encryption, so whoever can reach it sees "
            "customers' ids and states. Give --monitor only a port to keep it on this machine."
        )
    try:
        yield port
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(1)


def _listener(address: MonitorAddress) -> socket.socket:
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        family, *_, endpoint = min(found, key=lambda each: each[0])  # IPv4, if it has both
        return socket.create_server(endpoint, family=family)
    except (OSError, UnicodeError) as error:
        raise RunError(
            f"The monitor cannot listen on {address}: {error}. Give --monitor a free port of this "
            "machine."
        ) from None
