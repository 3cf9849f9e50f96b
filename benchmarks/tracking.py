"""How closely the controller holds an interval's mean, on a day of 5-second net power.

The inverter answers late, lags and ramps. The month's peak is set beforehand and the day is its
last, so that peak is the planned cap throughout. Wear makes the battery worth using for nothing
else. This measures tracking, not forecasting, so the history is the same day over again.
The recording is a small home's, so it is also run at three times the size.

    python benchmarks/tracking.py
"""

import csv
from datetime import UTC, datetime
from itertools import product
from math import nan

import numpy as np
from cases import SHARED
from rich.console import Console
from rich.table import Table

from adapters import Context
from adapters.simulator import Response, Simulator
from controller.arrays import Floats
from controller.config import Config
from controller.control.controller import Controller, planning_step_s
from controller.control.signals import Reading, Sample
from controller.forecast.series import LOAD, SOLAR, VARIABLES, Series
from controller.planning.planner import Planner
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

RESPONSE = Response(delay_s=2, lag_s=3, ramp_kw_per_s=0.4)
TICK_S = 5
START_S = int(datetime(2020, 1, 31, tzinfo=UTC).timestamp())


def net_by_second_kw() -> Floats:
    with (SHARED / "data/exports/net-power-5s/one-day.csv").open() as file:
        rows = list(csv.DictReader(file))
    times_s = [datetime.fromisoformat(row["timestamp"]).timestamp() % DAY_S for row in rows]
    power_kw = np.array([float(row["power"]) for row in rows]) / 1000
    return power_kw[(np.searchsorted(times_s, np.arange(DAY_S), "right") - 1).clip(0)]


def site(minutes: int) -> Config:
    battery = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}
    demand = {"interval_minutes": minutes, "price_per_kw": 15}
    return Config.model_validate(
        {
            "site": {"timezone": "UTC"},
            "battery": {**battery, "wear_cost_per_kwh": 0.3},
            "tariff": {"energy": [{"import_price": 0.2}], "demand": [demand]},
        }
    )


def live_a_day(net_kw: Floats, minutes: int, cap_kw: float) -> tuple[Floats, Floats]:
    """Grid and battery power by the second."""
    config = site(minutes)
    tariff = Tariff(config.tariff, config.site.zone)
    step_s, planner = planning_step_s(config, tariff), Planner(config, tariff)
    controller = Controller(config, tariff, now_s=START_S - 3600, step_s=step_s, tick_s=TICK_S)
    controller.record(Sample(START_S - 3600, START_S, nan, nan, cap_kw))
    history = np.full((28 * DAY_S // step_s, len(VARIABLES)), nan)
    history[:, LOAD], history[:, SOLAR] = np.tile(net_kw.reshape(-1, step_s).mean(axis=1), 28), 0
    controller.site_meter.home.adopt(Series(START_S - 28 * DAY_S, step_s, history))
    simulator = Simulator(Context(battery=config.battery, initial_soc_percent=95), RESPONSE)
    battery_kw = np.empty(DAY_S)
    for second in range(0, DAY_S, TICK_S):
        now_s, tick = START_S + second, slice(second, second + TICK_S)
        if second % step_s == 0:
            controller.policy = planner.plan(controller.planning_inputs(now_s))
        seen_kw = float(net_kw[max(second - 1, 0)])
        reading = Reading(now_s, max(seen_kw, 0), max(-seen_kw, 0), simulator.soc_percent)
        simulator.send(controller.decide(reading).command)
        for t, kw in enumerate(net_kw[tick].tolist(), second):
            flows = simulator.advance(START_S + t, START_S + t + 1, max(kw, 0), max(-kw, 0))
            battery_kw[t] = flows.battery_kw
        mean_kw = float(net_kw[tick].mean())
        bought_kw = float((net_kw[tick] + battery_kw[tick]).clip(0).mean())
        controller.record(
            Sample(now_s, now_s + TICK_S, max(mean_kw, 0), max(-mean_kw, 0), bought_kw)
        )
    return net_kw + battery_kw, battery_kw


def main() -> None:
    recorded_kw = net_by_second_kw()
    table = Table(
        "Day",
        "Interval",
        "Cap kW",
        "Held",
        "Overshoot",
        "Hardest kW",
        "Chasing kW",
        "Needed kWh",
        "Used kWh",
    )
    # Turn the day so that its largest jump comes just before an hour ends.
    awkward_kw = np.roll(recorded_kw, -8 - int(np.diff(recorded_kw).argmax()) % 3600)
    days = {"recorded": recorded_kw, "3x": 3 * recorded_kw, "3x, turned": 3 * awkward_kw}
    for day, (minutes, cap_kw) in product(days, ((15, 0.1), (30, 0.08), (60, 0.1))):
        net_kw, cap_kw = days[day], cap_kw * (1 if day == "recorded" else 3)
        grid_kw, battery_kw = live_a_day(net_kw, minutes, cap_kw)
        unaided_kw, demand_kw = (
            kw.clip(0).reshape(-1, 60 * minutes).mean(axis=1) for kw in (net_kw, grid_kw)
        )
        table.add_row(
            day,
            f"{minutes} min",
            f"{cap_kw:.2f}",
            str((unaided_kw > cap_kw).sum()),
            f"{demand_kw.max() / cap_kw - 1:+.1%}",
            f"{-battery_kw.min():.2f}",
            f"{net_kw.max() - cap_kw:.2f}",
            f"{(unaided_kw - cap_kw).clip(0).sum() * minutes / 60:.2f}",
            f"{-battery_kw.clip(max=0).sum() / 3600:.2f}",
        )
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
