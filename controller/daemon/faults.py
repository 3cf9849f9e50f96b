"""The active faults. Each is logged when it begins and when it ends, not while it lasts."""

import threading
import time
from collections.abc import Callable
from copy import copy
from math import inf
from typing import Self

import structlog

from adapters import DeviceError
from controller.daemon.logs import redact

log = structlog.get_logger()
_QUIET_S = 60.0  # least time between logs of one fault, so that flapping cannot flood the log
_MOST_CHARACTERS = 400


class Faults:
    """The active faults, as a message for each name. Any thread may use it."""

    def __init__(self, steady_s: Callable[[], float] = time.monotonic) -> None:
        self._steady_s = steady_s
        self._lock = threading.Lock()
        self._active: dict[str, str] = {}
        self._unpublished: dict[str, str] = {}  # crashes, which may be over by the next tick
        self._logged_s: dict[str, float] = {}
        self._told: set[str] = set()
        self._raised: set[str] = set()  # through this scope
        self._closed = False

    def scope(self) -> Self:
        """A view of the same faults, for a part that may be stopped before the process ends."""
        scope = copy(self)
        scope._raised = set()
        return scope

    def close(self) -> None:
        """Drop this scope's faults without logging a recovery, and ignore later reports."""
        with self._lock:
            self._closed = True
            for name in self._raised:
                self._active.pop(name, None)
                self._told.discard(name)

    @property
    def active(self) -> dict[str, str]:
        with self._lock:
            return dict(self._active)

    def take_for_publishing(self) -> dict[str, str]:
        """The active faults, and any crash that has come and gone since the last call."""
        with self._lock:
            faults = self._unpublished | self._active
            self._unpublished.clear()
            return faults

    def report(self, name: str, message: str, error: BaseException | None = None) -> None:
        crashed = error is not None and not isinstance(error, DeviceError)
        if error is not None:
            message += f": {type(error).__name__ + ': ' if crashed else ''}{_text(error)}"
        message = redact(message)[:_MOST_CHARACTERS].encode(errors="replace").decode()
        now_s = self._steady_s()
        with self._lock:
            if self._closed:
                return
            self._raised.add(name)
            self._active[name] = message
            if crashed:
                self._unpublished[name] = message
            if name in self._told or now_s - self._logged_s.get(name, -inf) < _QUIET_S:
                return
            self._told.add(name)
            self._logged_s[name] = now_s
        (log.warning if error is None else log.error)(
            message, fault=name, exc_info=error if crashed else False
        )

    def clear(self, name: str) -> None:
        with self._lock:
            if self._closed:  # a successor may have raised it since
                return
            self._active.pop(name, None)
            if name not in self._told:
                return
            self._told.remove(name)
        log.info("recovered", fault=name)

    def update(self, name: str, message: str | None) -> None:
        if message:
            self.report(name, message)
        else:
            self.clear(name)


def _text(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:  # a plug-in's own class
        return "it has no text"
