"""The closed loop: a policy sees each row as it happens, and commands the simulator."""

import csv
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from math import isnan, nan
from typing import TextIO

import numpy as np

from adapters import Capabilities, Context
from adapters.simulator import Simulator
from controller.arrays import Floats
from controller.config.settings import Config
from controller.control.signals import Reading, Sample
from controller.planning.tuning import Tuning
from controller.replay.charger import SimulatedCharger
from controller.replay.names import PolicyName
from controller.replay.policies import make_driver
from controller.replay.scenario import Scenario
from controller.replay.sensors import EstimatingDriver

TRACE_COLUMNS = ("load_kw", "solar_kw", "battery_kw", "curtailed_kw", "grid_kw", "stored_kwh")
_ROWS_A_REPORT = 128


@dataclass(frozen=True)
class Trace:
    """One value for each row. Where the row's data is missing, only `stored_kwh` is known."""

    battery_kw: Floats
    curtailed_kw: Floats
    grid_kw: Floats
    stored_kwh: Floats  # at the row's end
    loads_kw: Mapping[str, Floats] = field(default_factory=dict)


def make_context(config: Config) -> Context:
    return Context(
        battery=config.battery,
        export_limit_kw=config.site.export_limit_kw,
        ac_limit_kw=config.battery.ac_limit_kw,
        initial_soc_percent=config.simulation.initial_soc_percent,
    )


def replay(
    scenario: Scenario,
    policy: PolicyName = PolicyName.PEAKHOLD,
    tuning: Tuning | None = None,
    on_rows: Callable[[int], None] = lambda done: None,
) -> Trace:
    if not policy.plans:
        scenario = replace(scenario, device=Capabilities(), is_estimated=False)  # same for all
    driver = make_driver(policy, scenario, tuning or Tuning())
    if scenario.is_estimated:
        driver = EstimatingDriver(scenario, driver)
    simulator = Simulator(make_context(scenario.config), capabilities=scenario.device)
    row_s, tick_s = scenario.row_s, scenario.tick_s
    chargers = {
        s.name: SimulatedCharger(s, scenario.sessions[s.name]) for s in scenario.config.flexible
    }
    table, soc_percent = array("d"), simulator.soc_percent
    for row_start_s, (load_kw, solar_kw, celsius, humidity) in _rows(scenario, on_rows):
        if isnan(load_kw - solar_kw):  # the battery and the loads wait out a gap
            driver.record(
                Sample(row_start_s, row_start_s + row_s, load_kw, solar_kw, nan, celsius, humidity)
            )
            table.extend([nan] * (len(chargers) + 3) + [simulator.stored_kwh])
            continue
        for name, charger in chargers.items():
            driver.loads[name].need = charger.need_at(row_start_s)
        ticks = []
        for now_s in range(row_start_s, row_start_s + row_s, tick_s):
            writes_left = simulator.budget.left(now_s)
            decision = driver.decide(
                Reading(now_s, load_kw, solar_kw, soc_percent, writes_left=writes_left)
            )
            simulator.send(decision.command)
            whole_kw, drawn_kw = load_kw, {}
            for name, charger in chargers.items():
                limit = decision.loads.get(name)  # there is none after a release
                drawn_kw[name] = charger.draw_kw(limit.kw if limit else 0.0, tick_s)
                whole_kw += drawn_kw[name]
            flows = simulator.advance(now_s, now_s + tick_s, whole_kw, solar_kw)
            soc_percent = simulator.soc_percent
            sample = Sample(
                start_s=now_s,
                end_s=now_s + tick_s,
                load_kw=load_kw,
                solar_kw=solar_kw,
                grid_kw=flows.grid_kw,
                temperature_c=celsius,
                humidity_pct=humidity,
                battery_kw=flows.battery_kw,
                soc_percent=soc_percent,
                flexible_kw=drawn_kw,
            )
            driver.record(sample)
            ticks.append([*drawn_kw.values(), flows.battery_kw, flows.curtailed_kw, flows.grid_kw])
        table.fromlist(ticks[0] if len(ticks) == 1 else np.mean(ticks, axis=0).tolist())
        table.append(simulator.stored_kwh)
    *loads_kw, battery_kw, curtailed_kw, grid_kw, stored_kwh = np.reshape(
        table, (-1, len(chargers) + 4)
    ).T
    named_kw = dict(zip(chargers, loads_kw, strict=True))
    return Trace(battery_kw, curtailed_kw, grid_kw, stored_kwh, named_kw)


def _rows(scenario: Scenario, on_rows: Callable[[int], None]) -> Iterator[tuple[int, list[float]]]:
    """Each row's start and values, as Python's own numbers, which are quicker one at a time."""
    times_s, values = scenario.times_s, scenario.home.values[scenario.rows]
    for first in range(0, len(times_s), _ROWS_A_REPORT):
        on_rows(first)
        some = slice(first, first + _ROWS_A_REPORT)
        yield from zip(times_s[some].tolist(), values[some].tolist(), strict=True)


def write_trace(file: TextIO, scenario: Scenario, trace: Trace) -> None:
    columns = {"load_kw": scenario.load_kw, "solar_kw": scenario.solar_kw, **vars(trace)}
    table = np.column_stack([*(columns[name] for name in TRACE_COLUMNS), *trace.loads_kw.values()])
    table = table[scenario.listed]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["timestamp", *TRACE_COLUMNS, *(f"{name}_kw" for name in trace.loads_kw)])
    for time_s, row in zip(scenario.times_s[scenario.listed].tolist(), table, strict=True):
        stamp = datetime.fromtimestamp(time_s, scenario.tariff.calendar.zone).isoformat()
        writer.writerow([stamp, *("" if isnan(value) else f"{value:z.8f}" for value in row)])
