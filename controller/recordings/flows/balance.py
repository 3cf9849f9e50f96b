"""The power balance: load + charging = solar + import − export. It gives what the files lack."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from controller.arrays import Floats, filled
from controller.recordings.columns import ColumnRole
from controller.recordings.power.aggregation import MeasuredFlow


@dataclass(frozen=True)
class PowerBalance:
    """The terms of the balance, in kW by step or by hour. None is a term that no file gives."""

    load: Floats | None
    solar: Floats | None
    net: Floats | None  # import less export
    battery: Floats | None  # positive when charging
    measures_export: bool  # whether any column would show export

    @classmethod
    def of(
        cls, flows: list[MeasuredFlow], values: Callable[[MeasuredFlow], Floats]
    ) -> "PowerBalance":
        def given(role: ColumnRole) -> Floats | None:
            return first_known([values(flow) for flow in flows if flow.role == role])

        def signed(role: ColumnRole, plus: ColumnRole, minus: ColumnRole) -> Floats | None:
            forth, back, whole = given(plus), given(minus), given(role)
            parts = [] if forth is None else [forth if back is None else forth - back]
            return first_known(parts if whole is None else [*parts, whole])

        battery = signed(ColumnRole.BATTERY, ColumnRole.CHARGE, ColumnRole.DISCHARGE)
        if battery is None and (discharge := given(ColumnRole.DISCHARGE)) is not None:
            battery = 0 - discharge
        exports = any(flow.role in (ColumnRole.EXPORT, ColumnRole.GRID) for flow in flows)
        net = signed(ColumnRole.GRID, ColumnRole.IMPORT, ColumnRole.EXPORT)
        return cls(
            given(ColumnRole.LOAD),
            given(ColumnRole.SOLAR),
            net=net,
            battery=battery,
            measures_export=exports,
        )

    @property
    def has_load_and_solar(self) -> bool:
        """Whether both load and solar are given, so that the meter is only a check on them."""
        return self.load is not None and self.solar is not None

    @property
    def home_net(self) -> Floats | None:
        """Load less solar, as the meter and the battery imply it."""
        return self.net if self.net is None or self.battery is None else self.net - self.battery

    def residual(self) -> tuple[Floats, float] | None:
        """The power in kW that breaks the balance in each known row, and the total throughput."""
        load, solar, net = self.load, self.solar, self.home_net
        if net is None or (load is None and solar is None):
            return None
        residual = (0 if load is None else load) - (0 if solar is None else solar) - net
        if solar is None:
            residual = residual.clip(max=0)  # more can be solar, but less cannot
        elif load is None or not self.measures_export:
            residual = residual.clip(0)  # less can be load or export, but more cannot
        throughput = np.max([np.abs(kw) for kw in (load, solar, self.net) if kw is not None], 0)
        known = ~np.isnan(residual)
        total = float(throughput[known].sum())
        return (residual[known], total) if total else None

    def imbalance(self) -> float | None:
        """The absolute residual as a share of the throughput. None if nothing can be checked."""
        found = self.residual()
        return None if found is None else float(np.abs(found[0]).sum()) / found[1]

    def load_and_solar(self) -> tuple[Floats | None, Floats | None, list[str]]:
        """Load and solar in kW, and notes on how a missing one was derived."""
        load, solar, net = self.load, self.solar, self.home_net
        if load is not None and solar is None:
            exports = self.net is not None and self.measures_export and (self.net < 0).any()
            if net is not None and (exports or np.nansum(load - net) > 0.1 * np.nansum(load)):
                note = "Solar is worked out as load, less import, plus export."
                return load, (load - net).clip(0), [note]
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
        if not self.measures_export:
            notes.append("There is no export column, so all solar counts as used at home.")
        return net + solar, solar, notes


def hourly_balance(flows: list[MeasuredFlow]) -> PowerBalance:
    """The balance of hourly means, since a row's columns are seldom sampled at one instant."""
    return PowerBalance.of(flows, lambda flow: flow.hourly)


def first_known(parts: list[Floats]) -> Floats | None:
    """In each row, the first of `parts` that is not NaN."""
    return reduce(filled, parts) if parts else None
