"""How `peakhold status` asks the daemon: a socket beside the store, which needs no broker."""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from controller.daemon.faults import Faults
from controller.daemon.supervisor import Supervisor

log = structlog.get_logger()
_NAME, _FAULT = "status.sock", "status socket"
_LONGEST_ADDRESS = 100
_PATIENCE_S = 5.0


@contextmanager
def answering(directory: Path, answer: Callable[[], str], faults: Faults) -> Iterator[None]:
    """The caller must hold the store's lock."""
    supervisor, stopping = (
        Supervisor(faults, _FAULT, "`peakhold status` crashed"),
        threading.Event(),
    )
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            (directory / _NAME).unlink(missing_ok=True)
            with _address(directory) as address:
                listener.bind(address)
            listener.listen()
        except OSError as error:
            log.warning(f"`peakhold status` will not work: {directory}: {error.strerror}")
        else:
            supervisor.start_thread(partial(_serve, listener, answer, stopping, faults), stopping)
        try:
            yield
        finally:
            stopping.set()
            with suppress(OSError):
                (directory / _NAME).unlink()
                listener.shutdown(socket.SHUT_RDWR)


def ask(directory: Path) -> dict[str, Any] | None:
    """The daemon's state, or None if none is running. Raises OSError if that cannot be told."""
    with socket.socket(socket.AF_UNIX) as caller:
        caller.settimeout(_PATIENCE_S)
        try:
            with _address(directory) as address:
                caller.connect(address)
            with caller.makefile("rb") as stream:
                return json.loads(stream.read() or "null")
        except (FileNotFoundError, NotADirectoryError, ConnectionError):
            return None


def _serve(
    listener: socket.socket, answer: Callable[[], str], stopping: threading.Event, faults: Faults
) -> None:
    while True:
        faults.clear(_FAULT)
        try:
            connection, _ = listener.accept()
        except OSError:
            if stopping.is_set():
                return
            raise
        with connection:
            text = answer()
            with suppress(OSError):  # the caller has gone
                connection.settimeout(_PATIENCE_S)
                connection.sendall(text.encode())


@contextmanager
def _address(directory: Path) -> Iterator[str]:
    if len(bytes(directory / _NAME)) <= _LONGEST_ADDRESS:
        yield str(directory / _NAME)
        return
    folder = os.open(directory, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{_NAME}"
    finally:
        os.close(folder)
