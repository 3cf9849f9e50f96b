"""All that a plan may depend on."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import NamedTuple, Self

import numpy as np

from controller.forecast.series import Series
from controller.planning.battery_model import BatteryModel
from controller.planning.limits import LimitSchedule
from controller.planning.loads.needs import LoadInputs
from controller.planning.power_curves import PowerCurves
from controller.tariff.demand import Charge, Peaks


@dataclass(frozen=True, eq=False)
class FeedSeries:
    """What others have published, for the recent past and as far ahead as it goes.

    It is replaced and never changed: a new object is what tells the planner of news.
    """

    spot: Series  # per kWh
    export_spot: Series  # empty where `spot` serves for export too
    solar_forecast: Series  # kW

    @classmethod
    def empty(cls, step_s: int, start_s: int) -> Self:
        nothing = Series(start_s, step_s, np.empty(0))
        return cls(spot=nothing, export_spot=nothing, solar_forecast=nothing)


class BatteryInputs(NamedTuple):
    """The battery as the planner finds it."""

    model: BatteryModel
    power_curves: PowerCurves
    stored_kwh: float = nan  # as last read. Only a schedule and an outlook start from it


_NO_BATTERY = BatteryInputs(model=BatteryModel(0.0, 0.0, 0.0), power_curves=PowerCurves.rated(0, 0))


class PlanningInputs(NamedTuple):
    """An immutable snapshot, so that a solve can run on another thread. Devices add their part."""

    now_s: float
    history: Series  # of the home, by planning step
    grid_history: Series  # one column of grid power, kept only where energy has tiers
    peaks: Mapping[Charge, Peaks]
    feeds: FeedSeries
    limits: LimitSchedule
    battery: BatteryInputs = _NO_BATTERY
    loads: tuple[LoadInputs, ...] = ()
