"""The daemon as a process: signals, reloading, and what systemd is told."""

import gc
import json
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import structlog

from controller.config import load_config
from controller.config.accepted import keep_accepted
from controller.config.environment import notify_socket, watchdog_s
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.commands import RefusedCommandError
from controller.daemon.faults import Faults
from controller.daemon.local_socket import REQUEST, STATUS, answering
from controller.daemon.page import StatusPage
from controller.daemon.publishing.mqtt_messages import state_message
from controller.daemon.service import Daemon
from controller.daemon.store.manager import StoreManager, managed_store
from controller.errors import InputError

log = structlog.get_logger()
_WAKE_S = 5.0
_RETIRE_S = 180.0
_NOTIFY_S = 5.0  # for a manager whose queue is full, as it can be at boot


def serve(config: Config, path: Path, clock: Clock, *, dry_run: bool) -> None:
    """Run until SIGTERM or SIGINT. `path` is where `config` came from."""
    signals: SimpleQueue[int] = SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.put(number))
    favour_control()
    faults = Faults()
    with managed_store(config.storage.directory, faults) as store_manager:
        process = _Process(config, clock, store_manager, faults, dry_run)
        with (
            answering(config.storage.directory, STATUS, lambda _: process.state(), faults),
            answering(config.storage.directory, REQUEST, process.request, faults),
        ):
            process.run(signals, path)


def favour_control() -> None:
    """Shorten the two waits that a solve can put between a tick and its command."""
    sys.setswitchinterval(0.001)  # a command passes three threads, and each waits for the GIL
    gc.freeze()  # or a full collection walks everything that was imported


class _Process:
    """A daemon and its status page, which a reload replaces together."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        store_manager: StoreManager,
        faults: Faults,
        dry_run: bool,
    ) -> None:
        self._directory, self._faults = config.storage.directory, faults
        self._new_daemon = partial(
            Daemon, clock=clock, store_manager=store_manager, faults=faults, dry_run=dry_run
        )
        self._daemon, self._page = self._build(config)
        self._wake_s = min(_WAKE_S, (watchdog_s() or 4 * _WAKE_S) / 4)

    def state(self) -> str:
        snapshot = self._daemon.snapshot
        return state_message(snapshot) if snapshot else "{}"

    def request(self, question: bytes) -> str:
        """A control's name, a new line, and the payload that its topic would take."""
        control, _, payload = question.partition(b"\n")
        try:
            self._daemon.commands.submit(control.decode(errors="replace"), payload)
        except RefusedCommandError as error:
            return json.dumps({"refused": str(error)})
        return json.dumps({"refused": None})

    def run(self, signals: SimpleQueue[int], path: Path) -> None:
        keep_accepted(path)
        self._start()
        notify(READY=1)
        try:
            while True:
                with suppress(Empty):
                    if signals.get(timeout=self._wake_s) != signal.SIGHUP:
                        return
                    self._reload(path)
                if watchdog_s() and self._daemon.is_advancing(slack_s=self._wake_s):
                    notify(WATCHDOG=1)
                if snapshot := self._daemon.snapshot:
                    command = snapshot.decision.command
                    notify(STATUS=f"{command.mode} {command.battery_kw:z.1f} kW: {command.reason}")
        finally:
            notify(STOPPING=1)
            self._stop()

    def _build(self, config: Config) -> tuple[Daemon, StatusPage]:
        daemon = self._new_daemon(config)
        return daemon, StatusPage(config, self._faults, daemon)

    def _start(self) -> None:
        self._page.start()
        self._daemon.start()

    def _stop(self) -> None:
        try:
            self._daemon.stop()
        finally:
            self._page.stop()

    def _retire(self) -> None:
        """A slow device can take longer over its release than the watchdog allows."""
        with ThreadPoolExecutor(1) as pool:
            stopping, deadline_s = pool.submit(self._stop), time.monotonic() + _RETIRE_S
            while wait([stopping], self._wake_s).not_done:
                if watchdog_s() and time.monotonic() < deadline_s:
                    notify(WATCHDOG=1)
            stopping.result()

    def _reload(self, path: Path) -> None:
        notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
        self._faults.clear("config")
        try:
            config = load_config(path)
            if config.storage.directory != self._directory:
                raise InputError("storage.directory: changing it needs a restart")
            successor = self._build(config)
        except Exception as error:
            log.error(f"the new configuration is refused, and the old one kept: {error}")
            self._faults.report("config", "running on the old configuration: the file was refused")
        else:
            self._retire()
            self._daemon, self._page = successor
            keep_accepted(path)
            self._start()
            log.info("reloaded the configuration")
        notify(READY=1)


def notify(**fields: object) -> None:
    """One datagram of systemd's notification protocol. It does nothing outside systemd."""
    if address := notify_socket():
        lines = (f"{name}={' '.join(str(value).split())}" for name, value in fields.items())
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(_NOTIFY_S)
            sender.sendto("\n".join(lines).encode(), address)
