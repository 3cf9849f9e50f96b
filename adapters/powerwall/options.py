"""The Powerwall's [inverter.options]."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from adapters.options import Host, Options, Timeout

_DISPATCH_POLL_S = 5  # each dispatch is limited by a reading, which must be new
WARRANTY = (
    "watt dispatch is undocumented by Tesla and may void or limit the warranty, "
    "which gives unlimited cycles only for self-consumption, time-based control and backup"
)


class PowerwallKeys(Options):
    """Each checked alone, so that a replay needs no password."""

    route: Literal["lan", "fleet"] = "lan"
    host: Host | None = None
    password: Annotated[SecretStr, Field(min_length=1)] | None = None
    key_file: Path | None = None
    site_id: int | None = None
    watt_dispatch: bool = False
    accept_warranty_risk: bool = False
    grid_charge_kw: Annotated[float, Field(gt=0)] | None = None
    dwell_s: Annotated[float, Field(ge=30, le=3600)] | None = None
    writes_per_day: Annotated[int, Field(ge=1, le=2000)] | None = None
    poll_s: Annotated[float, Field(ge=0, le=300)] | None = None
    timeout_s: Timeout = 10.0


class PowerwallOptions(PowerwallKeys):
    """The `powerwall` adapter's [inverter.options]."""

    @property
    def reads_only(self) -> bool:
        return self.route == "lan" and self.key_file is None

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        for key in ("host", "password", "key_file"):
            if self.route == "lan" and key != "key_file" and getattr(self, key) is None:
                raise ValueError(f"{key} is required on the lan route")
            if self.route == "fleet" and getattr(self, key) is not None:
                raise ValueError(f"{key} has no use on the fleet route")
        if self.watt_dispatch and self.key_file is None:
            raise ValueError("watt_dispatch needs the lan route and key_file")
        if self.watt_dispatch and (self.poll_s or 0) > _DISPATCH_POLL_S:
            raise ValueError(f"poll_s must be at most {_DISPATCH_POLL_S} with watt_dispatch")
        if self.watt_dispatch and not self.accept_warranty_risk:
            raise ValueError(f"{WARRANTY}; set accept_warranty_risk = true to use watt_dispatch")
        return self
