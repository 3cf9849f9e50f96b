"""The page's HTTP server, throttled so that no load on it can starve the control loop."""

import os
import socket
import threading
import time
from collections.abc import Iterable
from functools import partial
from ipaddress import ip_address
from typing import Any, Protocol
from wsgiref.types import StartResponse, WSGIEnvironment

import structlog
from waitress import create_server, wasyncore

from controller.config.settings import Config
from controller.daemon.faults import Faults
from controller.daemon.page.app import make_app
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.supervisor import Supervisor

log = structlog.get_logger()
RETRY_S = 10.0
_WAKE_S = 0.1
_LATE_S = 15.0  # by which a tick may be overdue before the daemon is called unhealthy
_REQUEST_FAULT_S = 300.0  # a crashed request's fault expires after this, unless its path recurs
_TURN_REST_S = 0.005  # between turns of the loop that reads and writes
_REST_FOR_WORK, _LONGEST_REST_S = 4, 0.1  # so that answering takes a fifth of a core at most
_PATIENCE_S = 10  # timeout for a client that neither sends nor reads
_LIMITS = {
    "threads": 1,
    "connection_limit": 32,
    "channel_timeout": _PATIENCE_S,
    "cleanup_interval": 2,
    "max_request_header_size": 32 << 10,  # room for the cookies of other programs on the host
    "max_request_body_size": 1 << 10,
    "outbuf_high_watermark": 256 << 10,  # below where waitress would spill to disk
}


class PageSource(Protocol):
    """All that the page may ask of a daemon."""

    @property
    def snapshot(self) -> Snapshot | None: ...
    def is_advancing(self, slack_s: float) -> bool: ...


class StatusPage:
    """The HTTP server of the page, `/healthz` and `/metrics`."""

    def __init__(self, config: Config, faults: Faults, source: PageSource) -> None:
        self._settings, self._faults = config.page, (faults := faults.scope())
        self._address = ip_address(config.page.host)
        self._app = make_app(
            config,
            lambda: source.snapshot,
            lambda: source.is_advancing(_LATE_S),
            local=self._address.is_loopback,
        )
        self._app.config["PROPAGATE_EXCEPTIONS"] = True  # to the supervisor
        self._answering = Supervisor(faults, "page request", "a page could not be made")
        self._stopping = threading.Event()
        self._supervisor = Supervisor(faults, "page", "the status page crashed")
        self._thread: threading.Thread | None = None
        self._listener: socket.socket | None = None
        self._rested_s = 0.0
        self.url: str | None = None

    def start(self) -> None:
        if self._settings.enabled:
            self._listener = self._listen()  # here, so that `url` is known at once
            self._thread = self._supervisor.start_thread(self._run, self._stopping, self._relisten)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join(5.0)
        self.url = None
        self._faults.close()

    def _listen(self) -> socket.socket | None:
        host, port, is_v6 = self._settings.host, self._settings.port, self._address.version == 6
        try:
            family = socket.AF_INET6 if is_v6 else socket.AF_INET
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            message = f"the status page cannot listen on {host}, port {port}: {cause}"
            self._faults.report("page", message)
            return None
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # which connections inherit
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _PATIENCE_S)
        if self._address.is_unspecified:
            host = "::1" if is_v6 else "127.0.0.1"
        self.url = f"http://{f'[{host}]' if is_v6 else host}:{listener.getsockname()[1]}/"
        self._faults.clear("page")
        log.info("serving the status page", url=self.url)
        return listener

    def _relisten(self) -> None:
        self._listener = self._listen()

    def _run(self) -> None:
        while self._listener is None and not self._stopping.wait(RETRY_S):
            self._relisten()
        if listener := self._listener:
            try:
                with listener:
                    self._serve(listener)
            finally:
                self.url = None

    def _serve(self, listener: socket.socket) -> None:
        channels: dict[int, Any] = {}
        server = create_server(self._answer, channels, sockets=[listener], ident="", **_LIMITS)
        try:
            while not self._stopping.is_set():
                wasyncore.loop(_WAKE_S, use_poll=True, map=channels, count=1)
                time.sleep(_TURN_REST_S)
                self._answering.forget_after(_REQUEST_FAULT_S)
        finally:
            for channel in list(server.active_channels.values()):
                channel.handle_close()  # which also frees a worker that waits to write to it
            server.task_dispatcher.shutdown(timeout=1)
            wasyncore.close_all(channels)

    def _answer(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        self._stopping.wait(self._rested_s - time.monotonic())
        begun_s = time.thread_time()
        path = environ.get("PATH_INFO", "")[:100]
        answer = self._answering.call(partial(self._app, environ, start_response), path)
        if answer is None:
            start_response("500 Internal Server Error", [("Content-Type", "text/plain")])
            answer = [b"This page could not be made. The log says why.\n"]
        rest_s = min(_REST_FOR_WORK * (time.thread_time() - begun_s), _LONGEST_REST_S)
        self._rested_s = time.monotonic() + rest_s
        return answer
