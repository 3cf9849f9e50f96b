"""All that a plan may depend on."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, nan

from controller.config.settings import Config
from controller.forecast.jumps import Spikes
from controller.forecast.series import Series
from controller.planning.needs import Claim
from controller.planning.plant import Plant
from controller.planning.rates import Rates
from controller.tariff.demand import Charge, Peaks


@dataclass(frozen=True)
class Feeds:
    """What others have published, for the recent past and as far ahead as it goes."""

    spot: Series
    export_spot: Series  # empty where `spot` serves for export too
    solar_forecast: Series

    def same_as(self, other: "Feeds") -> bool:
        return all(a is b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))


@dataclass(frozen=True)
class Situation:
    now_s: float
    plant: Plant
    history: Series
    feeds: Feeds
    peaks: Mapping[Charge, Peaks]
    rates: Rates
    spikes: Spikes
    metered: Series  # one column of grid power, kept only where energy has tiers
    claims: tuple[Claim, ...] = ()
    stored_kwh: float = nan  # as last read; only a schedule for flexible loads starts from it


def make_plant(config: Config) -> Plant:
    battery, site = config.battery, config.site
    return Plant(
        reserve_kwh=battery.reserve_kwh,
        capacity_kwh=battery.capacity_kwh,
        max_charge_kw=battery.max_charge_kw,
        max_discharge_kw=battery.max_discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        self_discharge_per_hour=battery.self_discharge_per_hour,
        wear_cost_per_kwh=battery.wear_cost_per_kwh,
        import_limit_kw=inf if site.import_limit_kw is None else site.import_limit_kw,
        export_limit_kw=inf if site.export_limit_kw is None else site.export_limit_kw,
        grid_charge_kw=battery.max_charge_kw if battery.allow_grid_charge else 0.0,
        allow_export=battery.allow_export,
        ac_limit_kw=battery.ac_limit_kw or inf,
    )
