"""Logging to standard error, by structlog: for a terminal, for the journal, or as JSON."""

import json
import logging
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import partialmethod
from math import inf
from time import monotonic

import structlog
from structlog.typing import Processor

from controller.config.environment import logs_to_journal

_QUIET_S = 60.0
_ERRORS_ONLY = ("waitress", "urllib3")  # whose warnings ask nothing of the owner
_secrets: set[str] = set()


def hide(secrets: Iterable[str]) -> None:
    """Keep these out of logs and faults, even where a device's library quotes one in an error."""
    for secret in filter(None, secrets):
        _secrets.update({secret, json.dumps(secret)[1:-1], repr(secret)[1:-1]})


def redact(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


class _Writer:
    def __init__(self, journal: bool) -> None:
        self._journal = journal

    def _write(self, priority: int, text: str) -> None:
        prefix = f"<{priority}>" if self._journal else ""
        with suppress(OSError):  # a log on a full disk must not stop control
            sys.stderr.write("".join(f"{prefix}{line}\n" for line in text.splitlines()))
            sys.stderr.flush()

    debug, info, warning = (
        partialmethod(_write, 7),
        partialmethod(_write, 6),
        partialmethod(_write, 4),
    )
    error = exception = critical = partialmethod(_write, 3)


def configure_logging(level: int = logging.INFO, *, as_json: bool = False) -> None:
    journal = logs_to_journal()
    stamps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    renderer: Processor = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
        )
    )
    structlog.configure(
        processors=[
            *([] if journal and not as_json else stamps),  # the journal has its own
            structlog.processors.format_exc_info,  # plain, since local variables can hold secrets
            lambda _, __, event: {
                key: redact(value) if isinstance(value, str) else value
                for key, value in event.items()
            },
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Writer(journal),
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_Relay()], force=True)
    logging.captureWarnings(True)
    for name in _ERRORS_ONLY:
        logging.getLogger(name).setLevel(logging.ERROR)


class _Relay(logging.Handler):
    """Gives the records of adapters and libraries the same form, and the same care for secrets."""

    def __init__(self) -> None:
        super().__init__()
        self._relayed_s: dict[tuple[str, int], float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        # A library repeats its warning at every poll of an unreachable device.
        place, now_s = (record.pathname, record.lineno), monotonic()
        if now_s - self._relayed_s.get(place, -inf) < _QUIET_S:
            return
        self._relayed_s[place], log = now_s, structlog.get_logger()
        try:
            text = record.getMessage()
        except (TypeError, ValueError):
            text = str(record.msg)
        relay = log.error if record.levelno >= logging.ERROR else log.warning
        relay(text, library=record.name, exc_info=record.exc_info or False)
