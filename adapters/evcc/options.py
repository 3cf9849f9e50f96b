"""evcc's [inverter.options]."""

from typing import Annotated

from pydantic import Field, SecretStr, field_validator

from adapters.options import Host, Options, Port, Timeout


class Address(Options):
    """How evcc is reached. With no host required, so that a replay needs none."""

    host: Host | None = None
    port: Port = 7070
    token: SecretStr | None = None
    poll_s: Annotated[float, Field(ge=0, le=30)] = 2.0
    timeout_s: Timeout = 5.0

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = "-" if token is None else token.get_secret_value()
        if not (text and all("!" <= letter <= "~" for letter in text)):
            raise ValueError("must be ASCII, with no spaces")
        return token


class EvccKeys(Address):
    """The battery's options that a replay needs, without a host."""

    loop_s: Annotated[float, Field(ge=1, le=60)] = 30.0  # a longer one would miss whole requests
    grid_charge_kw: Annotated[float, Field(gt=0)] | None = None
    hold_stores_solar: bool = True
    dwell_s: Annotated[float, Field(ge=0, le=3600)] = 120.0
    writes_per_day: Annotated[int, Field(ge=1, le=2000)] = 96


class EvccOptions(EvccKeys):
    """The `evcc` adapter's [inverter.options]."""

    host: Host
