"""Home Assistant's WebSocket API as blocking calls. The only user of hass-client."""

import asyncio
import threading
from collections.abc import Collection, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any

from adapters.inverter import DeviceError, Login

MAX_BYTES = 16 << 20
_LOGIN_S = 60.0  # between tries with a refused token, since Home Assistant may ban an address


class CommandError(DeviceError):
    """Home Assistant is there, and said no."""


@dataclass(frozen=True)
class State:
    """An entity's state and attributes."""

    text: str
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def is_available(self) -> bool:
        return self.text != "unavailable"

    @property
    def is_known(self) -> bool:
        return self.is_available and self.text != "unknown"

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")


class Client:
    """Connects when used. `states` are the watched entities', and empty with no connection."""

    def __init__(self, login: Login, timeout_s: float, watched: Collection[str] = ()) -> None:
        self._login, self._timeout_s, self._watched = login, timeout_s, sorted(watched)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._library: Any = None
        self._listener: asyncio.Task[None] | None = None
        self._refused_s = -inf
        self.states: dict[str, State] = {}
        self.connections = 0

    def state(self, entity: str) -> State:
        return self.states.get(entity, State("unknown"))

    def watch(self, entities: Collection[str]) -> None:
        """Add to the watched entities. New ones take a new connection."""
        if not set(entities) <= set(self._watched):
            self._watched = sorted({*self._watched, *entities})
            self._run(self._disconnect())

    def ask(self, command: str, /, **fields: Any) -> Any:
        """Raises DeviceError, whose text never holds the token."""
        return self._run(self._ask(command, fields))

    def check_running(self) -> dict[str, Any]:
        """Its own configuration. While it starts or stops, states may be from its last run."""
        config = self.ask("get_config")
        if not isinstance(config, dict) or config.get("state", "RUNNING") != "RUNNING":
            raise DeviceError("Home Assistant is starting or stopping")
        return config

    def close(self) -> None:
        if loop := self._loop:
            with suppress(DeviceError):
                self._run(self._disconnect())
            self._loop = None
            loop.call_soon_threadsafe(loop.stop)

    def _run(self, work: Coroutine[Any, Any, Any]) -> Any:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(None, _turn, "home assistant", [self._loop], daemon=True).start()
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _ask(self, command: str, fields: dict[str, Any]) -> Any:
        from hass_client.exceptions import FailedCommand

        try:
            async with asyncio.timeout(self._timeout_s):
                if self._listener is None or self._listener.done():
                    await self._connect()
                return await self._library.send_command(command, **fields)
        except FailedCommand as error:
            raise CommandError(self._hidden(error)) from None
        except (Exception, asyncio.CancelledError) as error:  # a lost connection cancels the wait
            ended = self._listener and self._listener.done() and self._listener.exception()
            cause = self._explain(ended or error)
        await self._disconnect()
        raise DeviceError(f"Home Assistant at {self._login.url} {cause}")

    async def _connect(self) -> None:
        # Here, since aiohttp is megabytes that other homes can spare.
        from hass_client import HomeAssistantClient
        from hass_client.exceptions import AuthenticationFailed

        await self._disconnect()
        if monotonic() - self._refused_s < _LOGIN_S:
            raise AuthenticationFailed
        url, token = self._login.url, self._login.token
        url = url if url.startswith("ws") else f"ws{url.removeprefix('http')}/api/websocket"
        self._library = library = HomeAssistantClient(url, token, max_msg_size=MAX_BYTES)
        try:
            await library.connect()
        except AuthenticationFailed:
            self._refused_s = monotonic()
            raise
        self._listener = asyncio.create_task(library.start_listening())
        self._listener.add_done_callback(lambda _, states=self.states: states.clear())  # type: ignore[misc]
        if self._watched:
            await library.subscribe_entities(self._hear, self._watched)
            await library.get_config()  # the snapshot comes before this answer
        self.connections += 1

    async def _disconnect(self) -> None:
        library, listener, self._library, self._listener = self._library, self._listener, None, None
        self.states = {}
        if listener:
            listener.cancel()
            listener.add_done_callback(lambda task: task.cancelled() or task.exception())
        if library:
            with suppress(Exception):
                await asyncio.wait_for(library.disconnect(), 1.0)

    def _hear(self, event: Any) -> None:
        """A snapshot, or what has changed since."""
        for entity, whole in event.get("a", {}).items():
            self.states[entity] = State(str(whole["s"]), whole.get("a", {}))
        for entity, change in event.get("c", {}).items():
            old, new = self.states.get(entity, State("unknown")), change.get("+", {})
            gone = change.get("-", {}).get("a", ())
            kept = {key: value for key, value in old.attributes.items() if key not in gone}
            self.states[entity] = State(str(new.get("s", old.text)), kept | new.get("a", {}))
        for entity in event.get("r", ()):
            self.states.pop(entity, None)

    def _explain(self, error: BaseException) -> str:
        from hass_client import exceptions

        if isinstance(error, exceptions.AuthenticationFailed):
            return "refused home_assistant.token"
        if isinstance(error, exceptions.ConnectionFailedDueToLargeMessage):
            return f"sent a message over the limit of {MAX_BYTES >> 20} MiB"
        if isinstance(error, exceptions.CannotConnect):
            return f"cannot be reached: {self._hidden(error.__cause__ or error)}"
        if isinstance(error, TimeoutError):
            return f"gave no answer in {self._timeout_s:g} s"
        if isinstance(error, asyncio.CancelledError | exceptions.NotConnected | OSError):
            return "closed the connection"
        if isinstance(error, exceptions.ConnectionFailed):
            return "broke off the connection"
        return f"sent something that is not its API ({type(error).__name__})"

    def _hidden(self, error: BaseException) -> str:
        return str(error).replace(self._login.token, "***")[:250]


def _turn(loop: asyncio.AbstractEventLoop) -> None:
    loop.run_forever()
    loop.close()
