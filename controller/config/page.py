"""The `[page]` table: where the status page listens."""

from ipaddress import ip_address
from typing import Annotated

from pydantic import AfterValidator, Field

from controller.config.table import Table, Whole


def _ip_address(host: str) -> str:
    """Only an IP address or localhost, since a DNS look-up could delay the start."""
    try:
        return "127.0.0.1" if host.lower() == "localhost" else str(ip_address(host))
    except ValueError:
        raise ValueError(
            "expected an address, like 127.0.0.1, or 0.0.0.0 for all of this machine's"
        ) from None


class Page(Table):
    """[page]: the status page's HTTP server."""

    enabled: bool = True
    host: Annotated[str, AfterValidator(_ip_address)] = "127.0.0.1"
    port: Annotated[Whole, Field(ge=0, le=65535)] = 8742  # 0 takes any that is free
    ingress: Annotated[str, AfterValidator(_ip_address)] | None = None  # the only client
