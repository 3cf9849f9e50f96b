"""evcc's HTTP API, within limits of time and size. Its state holds secrets, so none is quoted."""

import json
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

import httpx

from adapters.evcc.options import Address
from adapters.inverter import DeviceError

MOST_BYTES = 4 * 2**20  # the state carries days of forecasts
_HINTS = {
    **dict.fromkeys((301, 302, 303, 307, 308), "; redirects are not followed"),
    **dict.fromkeys((401, 403), "; check token"),
    **dict.fromkeys((404, 405), "; check the port, and that evcc is set up and up to date"),
}


class Api:
    """A client of evcc's HTTP API, which reuses a state for `poll_s`."""

    def __init__(self, options: Address, now_s: Callable[[], float]) -> None:
        self._options, self._now_s = options, now_s
        self._client: httpx.Client | None = None
        self._fetched: tuple[float, dict[str, Any]] | None = None

    def state(self) -> dict[str, Any]:
        """Fetched anew after `poll_s`, or any other call."""
        now_s = self._now_s()
        if not (self._fetched and 0 <= now_s - self._fetched[0] < self._options.poll_s):
            state = self.call("GET", "/api/state")
            if not (isinstance(state, dict) and "loadpoints" in state):
                raise self.error("sent no state of a site; is it still starting?")
            self._fetched = now_s, state
        return self._fetched[1]

    def call(self, method: str, path: str) -> Any:
        """The JSON of the answer."""
        self._fetched = None
        try:
            answer = json.loads(self._download(method, path))
        except (httpx.ConnectError, httpx.InvalidURL, UnicodeError):
            raise self.error("cannot be reached") from None
        except httpx.TimeoutException:
            raise self.error(f"gave no whole answer in {self._options.timeout_s:g} s") from None
        except httpx.HTTPError as error:
            raise self.error(f"broke off its answer: {type(error).__name__}") from None
        except (ValueError, RecursionError):
            raise self.error(f"sent no JSON for {path}; check the port") from None
        wrapped = isinstance(answer, dict) and "result" in answer  # as older releases do
        return answer["result"] if wrapped else answer

    def error(self, trouble: str) -> DeviceError:
        return DeviceError(f"evcc at {self._options.host}:{self._options.port} {trouble}")

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _download(self, method: str, path: str) -> str:
        options, data = self._options, bytearray()
        url = httpx.URL(scheme="http", host=options.host, port=options.port, path=path)
        self._client = self._client or self._connect()
        deadline = time.monotonic() + options.timeout_s
        with self._client.stream(method, url) as reply:
            if (status := reply.status_code) != HTTPStatus.OK:
                raise self.error(f"answered {status} to {method} {path}{_HINTS.get(status, '')}")
            for chunk in reply.iter_raw():
                data += chunk
                if len(data) > MOST_BYTES:
                    raise self.error(f"sent more than {MOST_BYTES >> 20} MiB for {path}")
                if time.monotonic() > deadline:  # httpx times each read on its own
                    raise httpx.ReadTimeout("")
        return data.decode(errors="replace")

    def _connect(self) -> httpx.Client:
        # Uncompressed, so that the limit on size is also a limit on memory.
        headers = {"User-Agent": "peakhold", "Accept-Encoding": "identity"}
        if token := self._options.token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        return httpx.Client(headers=headers, timeout=self._options.timeout_s, trust_env=False)
