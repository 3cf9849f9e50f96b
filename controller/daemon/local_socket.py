"""How the command line reaches the daemon: Unix sockets beside the store, which need no broker."""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from controller.daemon.faults import Faults
from controller.daemon.supervisor import Supervisor

log = structlog.get_logger()
_LONGEST_ADDRESS = 100
_PATIENCE_S = 5.0


class Endpoint(NamedTuple):
    """A socket that gives one JSON answer to each connection."""

    name: str  # of the command that uses it
    most_bytes: int  # of the question. With 0, none is waited for


STATUS = Endpoint("status", 0)
REQUEST = Endpoint("request", 4096)


@contextmanager
def answering(
    directory: Path, endpoint: Endpoint, answer: Callable[[bytes], str], faults: Faults
) -> Iterator[None]:
    """The caller must hold the store's lock."""
    path, command = directory / f"{endpoint.name}.sock", f"`peakhold {endpoint.name}`"
    supervisor = Supervisor(faults, f"{endpoint.name} socket", f"{command} crashed")
    stopping = threading.Event()

    def serve(listener: socket.socket) -> None:
        while True:
            faults.clear(supervisor.name)
            try:
                connection, _ = listener.accept()
            except OSError:
                if stopping.is_set():
                    return
                raise
            with connection:
                _answer(connection, endpoint, answer)

    with socket.socket(socket.AF_UNIX) as listener:
        try:
            path.unlink(missing_ok=True)
            with _address(path) as address:
                listener.bind(address)
            if endpoint.most_bytes:
                path.chmod(0o600)  # whatever the umask, only the daemon's own user may command it
            listener.listen()
        except OSError as error:
            log.warning(f"{command} will not work: {directory}: {error.strerror}")
        else:
            supervisor.start_thread(partial(serve, listener), stopping)
        try:
            yield
        finally:
            stopping.set()
            with suppress(OSError):
                path.unlink()
                listener.shutdown(socket.SHUT_RDWR)


def ask(directory: Path, endpoint: Endpoint, question: bytes = b"") -> dict[str, Any] | None:
    """The daemon's answer, or None if none is running. Raises OSError if that cannot be told."""
    with socket.socket(socket.AF_UNIX) as caller:
        caller.settimeout(_PATIENCE_S)
        try:
            with _address(directory / f"{endpoint.name}.sock") as address:
                caller.connect(address)
            if endpoint.most_bytes:
                caller.sendall(question[: endpoint.most_bytes])
                caller.shutdown(socket.SHUT_WR)
            with caller.makefile("rb") as stream:
                return json.loads(stream.read() or "null")
        except (FileNotFoundError, NotADirectoryError, ConnectionError):
            return None


def _answer(connection: socket.socket, endpoint: Endpoint, answer: Callable[[bytes], str]) -> None:
    connection.settimeout(_PATIENCE_S)
    try:
        with connection.makefile("rb") as stream:
            question = stream.read(endpoint.most_bytes)
    except OSError:  # the caller has gone, or never finished
        return
    text = answer(question)
    with suppress(OSError):
        connection.sendall(text.encode())


@contextmanager
def _address(path: Path) -> Iterator[str]:
    if len(bytes(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
