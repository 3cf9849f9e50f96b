"""Peakhold's speed beside EMHASS's, on one core, on the ausgrid scenario.

    python -m venv ../emhass && ../emhass/bin/pip install emhass==0.18.7
    python benchmarks/speed.py ../emhass/bin/python

The two take turns, so that they meet the same machine. Times are CPU times. EMHASS's replay is
its mean re-solve, over steps drawn from the whole scenario, times the number of steps.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import fmean, median

import numpy as np
from cases import SHARED, scenario

from controller.control.controller import Controller
from controller.forecast.series import LOAD, SOLAR
from controller.planning.planner import Planner
from controller.planning.tuning import Tuning
from controller.replay.loop import Trace, replay
from controller.replay.scenario import Scenario

ROUNDS, SOLVES_A_ROUND = 30, 10


def cpu_s(work: Callable[..., object], *arguments: object) -> float:
    began_s = time.process_time()
    work(*arguments)
    return time.process_time() - began_s


def time_plans(case: Scenario) -> tuple[float, float]:
    """A full solve from the first moment of a 31-day month, models included, and a re-plan."""
    now_s = int(case.times_s[0])
    controller = Controller(case.config, case.tariff, now_s=now_s, step_s=1800, tick_s=1800)
    controller.site_meter.home.adopt(case.home)
    planner = Planner(case.config, case.tariff)
    full_s = cpu_s(planner.plan, controller.planning_inputs(now_s))
    return full_s, cpu_s(planner.plan, controller.planning_inputs(now_s + 3600 * Tuning.fresh_h))


def emhass_site(case: Scenario) -> dict[str, float]:
    battery, (charge,) = case.config.battery, case.tariff.charges
    period = case.tariff.calendar.period(case.tariff.calendar.locate(case.times_s[0])[0])
    return {
        "battery_nominal_energy_capacity": 1000 * battery.capacity_kwh,
        "battery_charge_power_max": 1000 * battery.max_charge_kw,
        "battery_discharge_power_max": 1000 * battery.max_discharge_kw,
        "capacity_cost_per_kw": float(charge.cost(1.0, period)),
    }


def emhass_problem(case: Scenario, trace: Trace, row: int) -> dict[str, object]:
    """A day from one row: the last 28 days' mean as forecast, and the state that a replay had."""
    at, calendar = case.rows.start + row, case.tariff.calendar
    mean_w = 1000 * case.home.values[at - 28 * 48 : at].reshape(28, 48, -1).mean(axis=0)
    mean_w[0] = 1000 * case.home.values[at]
    _, cells = calendar.locate_all(case.times_s[row] + 1800 * np.arange(48))
    days, past_cells = calendar.locate_all(case.times_s[: row + 1])
    weight = case.tariff.charges[0].weight
    this_period = days >= calendar.period(int(days[-1])).first_day
    buy, sell = case.tariff.prices(cells, 0.0)
    columns = {"load_w": mean_w[:, LOAD], "solar_w": mean_w[:, SOLAR], "window": weight[cells]}
    columns |= {"unit_load_cost": buy, "unit_prod_price": sell}
    return {
        "start_s": int(case.times_s[row]),
        "columns": {name: values.tolist() for name, values in columns.items()},
        "soc": trace.stored_kwh[row] / case.config.battery.capacity_kwh,
        "peak_w": 1000
        * (trace.grid_kw[: row + 1] * weight[past_cells] * this_period).max(initial=0),
    }


def whole_process_s() -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "controller", "simulate", SHARED / "scenarios/ausgrid.toml"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(emhass_python: str) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    case, random = scenario("ausgrid"), np.random.default_rng(0)
    trace = replay(case)
    script, pipe = Path(__file__).with_name("emhass_solves.py"), subprocess.PIPE
    theirs_s, ours_s = [], []
    with subprocess.Popen([emhass_python, script], stdin=pipe, stdout=pipe, text=True) as emhass:
        assert emhass.stdin and emhass.stdout
        print(json.dumps(emhass_site(case)), file=emhass.stdin)
        for rows in random.integers(len(case.times_s), size=(ROUNDS, SOLVES_A_ROUND)).tolist():
            for row in rows:
                print(json.dumps(emhass_problem(case, trace, row)), file=emhass.stdin, flush=True)
                seconds, status = json.loads(emhass.stdout.readline())
                assert status == "Optimal", status
                theirs_s.append(seconds)
            ours_s.append(time_plans(case))
    theirs_s = theirs_s[1:]  # its first solve builds the problem
    solve_s, (full_s, replan_s) = median(theirs_s), np.median(ours_s, axis=0)
    their_replay_s, replay_s = fmean(theirs_s) * len(case.times_s), whole_process_s()
    print(f"EMHASS, one deterministic day    {1000 * solve_s:7.1f} ms")
    for work, ours in (("31-day stochastic solve", full_s), ("scheduled re-plan", replan_s)):
        print(f"Peakhold, {work:23}{1000 * ours:7.1f} ms  {ours / solve_s:5.2f} of that")
    print(f"EMHASS, re-solving each step     {their_replay_s:7.1f} s")
    print(f"Peakhold, whole replay process   {replay_s:7.1f} s   {their_replay_s / replay_s:5.1f}x")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
