"""Read a number or a status from an MQTT payload, within limits of size and nesting."""

from functools import cached_property
from math import isfinite, nan
from typing import Any

from controller.config.telemetry import StatusTopic
from controller.daemon.telemetry.limited_json import JsonError, read_json

MAX_TEXT_BYTES = 256
MAX_JSON_BYTES = 64 << 10


class UnusableError(Exception):
    """Why a payload gives no value. The text quotes nothing from it."""


class AbsentError(UnusableError):
    """The JSON lacks the path, so the message is about another signal."""


class Payload:
    """One message's bytes, parsed at most once however many signals read them."""

    def __init__(self, data: bytes) -> None:
        self.size, self._data = len(data), data

    @property
    def text(self) -> str:
        fits = self.size <= MAX_TEXT_BYTES
        return self._data.decode(errors="replace").strip().strip('"') if fits else ""

    def says(self, status: StatusTopic, path: tuple[str, ...] = ()) -> bool | None:
        """True if the payload is one of `status.up`, False if of `status.down`, or else None."""
        try:
            found = self.at(path) if path else self.text
        except UnusableError:
            return None
        word = (f"{found:g}" if isinstance(found, float) else str(found)).casefold()
        if word in map(str.casefold, status.down):
            return False
        return True if word in map(str.casefold, status.up) else None

    def number(self, path: tuple[str, ...]) -> float:
        if not path and self._data[:MAX_TEXT_BYTES].lstrip().startswith((b"{", b"[")):
            raise UnusableError("the payload looks like JSON, and no path is given")
        if not path and self.size > MAX_TEXT_BYTES:
            raise UnusableError(f"the payload is over {MAX_TEXT_BYTES} bytes")
        found = self.at(path) if path else self.text
        try:
            value = float(found.replace("_", "?")) if isinstance(found, str) else found
        except ValueError:
            value = nan
        if not (isinstance(value, float) and isfinite(value)):
            several = isinstance(found, list | dict)
            raise UnusableError("the path stops short of a number" if several else "not a number")
        return value

    def at(self, path: tuple[str, ...]) -> Any:
        if isinstance(found := self._json, UnusableError):
            raise UnusableError(*found.args)
        for step in path:
            try:
                found = found[int(step)] if isinstance(found, list) else found[step]
            except (LookupError, TypeError, ValueError):
                if found is None:
                    break
                raise AbsentError(f"the JSON has no {step!r}") from None
        return found

    @cached_property
    def _json(self) -> Any:
        try:
            parsed = read_json(self._data, MAX_JSON_BYTES)
        except JsonError as error:
            return UnusableError(f"the payload is {error}")
        return parsed if isinstance(parsed, dict | list) else UnusableError("not a JSON object")
