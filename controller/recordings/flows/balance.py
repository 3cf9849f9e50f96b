"""The power balance: load + charging = solar + import − export. It gives what the files lack."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from controller.arrays import Floats, filled
from controller.recordings.columns import (
    BATTERY,
    CHARGE,
    DISCHARGE,
    EXPORT,
    GRID,
    IMPORT,
    LOAD,
    SOLAR,
)
from controller.recordings.power.accounts import Account


@dataclass(frozen=True)
class Flows:
    """In kW. None is what no file gives."""

    load: Floats | None
    solar: Floats | None
    net: Floats | None  # import less export
    battery: Floats | None  # positive when charging
    sees_export: bool

    @classmethod
    def of(cls, accounts: list[Account], values: Callable[[Account], Floats]) -> "Flows":
        def given(role: str) -> Floats | None:
            return stitched([values(account) for account in accounts if account.role == role])

        def signed(role: str, plus: str, minus: str) -> Floats | None:
            forth, back, whole = given(plus), given(minus), given(role)
            parts = [] if forth is None else [forth if back is None else forth - back]
            return stitched(parts if whole is None else [*parts, whole])

        battery = signed(BATTERY, CHARGE, DISCHARGE)
        if battery is None and (discharge := given(DISCHARGE)) is not None:
            battery = 0 - discharge
        exports = any(account.role in (EXPORT, GRID) for account in accounts)
        return cls(given(LOAD), given(SOLAR), signed(GRID, IMPORT, EXPORT), battery, exports)

    @property
    def gives_home(self) -> bool:
        """Whether both load and solar are given, so that the meter is only a check on them."""
        return self.load is not None and self.solar is not None

    @property
    def house_net(self) -> Floats | None:
        """Load less solar, as the meter shows it."""
        return self.net if self.net is None or self.battery is None else self.net - self.battery

    def unexplained(self) -> tuple[Floats, float] | None:
        """The power that breaks the balance in each row, and the sum of all that flows."""
        load, solar, net = self.load, self.solar, self.house_net
        if net is None or (load is None and solar is None):
            return None
        rest = (0 if load is None else load) - (0 if solar is None else solar) - net
        if solar is None:
            rest = rest.clip(max=0)  # more can be solar, but less cannot
        elif load is None or not self.sees_export:
            rest = rest.clip(0)  # less can be load or export, but more cannot
        flowing = np.max([np.abs(flow) for flow in (load, solar, self.net) if flow is not None], 0)
        known = ~np.isnan(rest)
        return (rest[known], float(flowing[known].sum())) if flowing[known].any() else None

    def misfit(self) -> float | None:
        """The share of all that flows which breaks the balance. None if nothing can be checked."""
        found = self.unexplained()
        return None if found is None else float(np.abs(found[0]).sum()) / found[1]

    def completed(self) -> tuple[Floats | None, Floats | None, list[str]]:
        """The load and the solar, and how whichever the files lack was worked out."""
        load, solar, net = self.load, self.solar, self.house_net
        if load is not None and solar is None:
            exports = self.net is not None and self.sees_export and (self.net < 0).any()
            if net is not None and (exports or np.nansum(load - net) > 0.1 * np.nansum(load)):
                return (
                    load,
                    (load - net).clip(0),
                    ["Solar is worked out as load, less import, plus export."],
                )
            note = "There is no solar column, so the home is taken to have no solar."
            return load, np.zeros_like(load), [note]
        if load is not None or net is None:
            return load, solar, []
        if solar is None:
            note = (
                "Only the meter is known, so net import stands for load and net export for solar."
            )
            note += " A battery that was already there is hidden in them." * (self.battery is None)
            return net.clip(0), (0 - net).clip(0), [note]
        charging = "" if self.battery is None else ", less charging"
        notes = [f"Load is worked out as import, less export, plus solar{charging}."]
        if not self.sees_export:
            notes.append("There is no export column, so all solar counts as used at home.")
        return net + solar, solar, notes


def hourly_flows(accounts: list[Account]) -> Flows:
    """By the hour, since the columns of one row are seldom sampled at one instant."""
    return Flows.of(accounts, lambda account: account.hourly)


def stitched(parts: list[Floats]) -> Floats | None:
    """The first that is known in each row."""
    return reduce(filled, parts) if parts else None
