"""HTTP requests to one service, limited in time and size, and confined to its host."""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus
from typing import Any

import httpx

from controller.config.feeds import PrivateSource, WebSource
from controller.daemon.feeds.poll_schedule import RefusalError
from controller.daemon.feeds.slots import MAX_BYTES, FeedError, find, parse
from controller.daemon.logs import redact

_HINTS = {
    **dict.fromkeys((301, 302, 303, 307, 308), "; redirects are not followed, so check url"),
    **dict.fromkeys((401, 403), "; check the token, if it needs one"),
    **dict.fromkeys((400, 404, 422), "; check its settings"),
}


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


class Web:
    """A JSON client for one service. `spend` is called before each request, and may raise."""

    def __init__(self, source: WebSource, spend: Callable[[], None], now_s: float) -> None:
        self._source, self._spend, self._now_s = source, spend, now_s
        # Uncompressed, so that the limit on size is also a limit on memory.
        self._headers = {"User-Agent": "peakhold", "Accept-Encoding": "identity"}
        if isinstance(source, PrivateSource):
            self._headers["Authorization"] = f"Bearer {source.token.get_secret_value()}"

    def __call__(
        self, link: str, query: Mapping[str, Any] | None = None, body: object = None
    ) -> Any:
        """The JSON at a link, which may be relative to the service's URL. A body makes a POST."""
        base = httpx.URL(f"{self._source.url}/")
        try:
            url = base.join(link)
        except (httpx.InvalidURL, ValueError):
            raise FeedError("sent a link that is not a URL") from None
        if (url.scheme, url.netloc, url.userinfo) != (base.scheme, base.netloc, b""):
            raise FeedError("sent a link to another host, which was not followed")
        self._spend()
        try:
            data = asyncio.run(self._download(url.copy_merge_params(query) if query else url, body))
        except TimeoutError:
            raise FeedError(f"gave no whole answer in {self._source.timeout_s:g} s") from None
        except (httpx.ConnectError, OSError) as error:
            raise FeedError(f"cannot be reached: {error}") from None
        except httpx.HTTPError as error:  # whose text can quote what the server sent
            raise FeedError(f"broke off its answer: {type(error).__name__}") from None
        return parse(data)

    async def _download(self, url: httpx.URL, body: object) -> bytes:
        """Asynchronous for a single deadline: httpx would time each read separately."""
        client = httpx.AsyncClient(timeout=None, verify=_tls(), trust_env=False)
        method, data = "POST" if body else "GET", bytearray()
        async with (
            asyncio.timeout(self._source.timeout_s),
            client,
            client.stream(method, url, headers=self._headers, json=body) as reply,
        ):
            async for chunk in reply.aiter_raw():
                data += chunk
                if len(data) > MAX_BYTES:
                    break
        self._check_status(reply, bytes(data))
        return bytes(data)

    def _check_status(self, reply: httpx.Response, body: bytes) -> None:
        status = reply.status_code
        if status == HTTPStatus.OK:
            return
        text = f"answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        text += f": {said!r}" if (said := _complaint(body)) else _HINTS.get(status, "")
        wait_s = self._wait_s(reply.headers.get("Retry-After", ""))
        if wait_s or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise RefusalError(text, wait_s)
        raise FeedError(text)

    def _wait_s(self, header: str) -> float:
        with suppress(ValueError, OverflowError):
            if header.isdecimal():
                return float(header)
            return max(parsedate_to_datetime(header).timestamp() - self._now_s, 0.0)
        return 0.0


def _complaint(body: bytes) -> str:
    """The error message in a JSON reply, or ""."""
    with suppress(FeedError):
        reply = parse(body)
        first = errors[0] if isinstance(errors := find(reply, "errors"), list) and errors else reply
        for key in ("message", "detail", "reason", "error"):
            if isinstance(said := find(first, key), str):
                return redact(said)[:150]
    return ""
