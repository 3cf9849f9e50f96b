"""How `peakhold status` asks the daemon: a socket beside the store, which needs no broker."""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

log = structlog.get_logger()
_NAME = "status.sock"
_LONGEST_ADDRESS = 100
_PATIENCE_S = 5.0


@contextmanager
def answering(directory: Path, answer: Callable[[], str]) -> Iterator[None]:
    """The caller must hold the store's lock."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            (directory / _NAME).unlink(missing_ok=True)
            with _address(directory) as address:
                listener.bind(address)
            listener.listen()
        except OSError as error:
            log.warning(f"`peakhold status` will not work: {directory}: {error.strerror}")
        else:
            threading.Thread(None, _serve, "status", (listener, answer), daemon=True).start()
        try:
            yield
        finally:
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


def _serve(listener: socket.socket, answer: Callable[[], str]) -> None:
    with suppress(OSError):
        while True:
            connection, _ = listener.accept()
            with connection, suppress(OSError):
                connection.settimeout(_PATIENCE_S)
                connection.sendall(answer().encode())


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
