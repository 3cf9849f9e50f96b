"""What each part of the estimator is worth, found by taking it out.

    python -m benchmarks.estimator [CASES]

A case is 25 minutes of a recorded load, second by second, with the battery keeping the import to a
cap. Its sun, sensors and their lags, an unseen load, a weak battery and one sensor's fault are
drawn at random. No constant of the estimator was chosen with these cases in view.
"""

import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from math import pi, sin
from random import Random
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from benchmarks.cases import scenario
from controller.control.estimation.fault_detection import FaultDetector
from controller.control.estimation.fault_detection.battery_power import BatteryPowerTest
from controller.control.estimation.fault_detection.grid_meter import GridMeterTest
from controller.control.estimation.fault_detection.load_and_solar import (
    LoadSensorTest,
    SolarSensorTest,
)
from controller.control.estimation.range_check import RangeCheck
from controller.control.estimation.state_of_charge import SocEstimator
from controller.control.estimation.step_response import StepResponse
from controller.control.estimation.time_alignment import AlignedSignals
from controller.control.estimation.unmetered_battery import UnmeteredBattery
from tests.control.estimation.loop import keeping, run
from tests.plant import Lie, Pack, Plant, Timing, between, reversed_sign

SECONDS, INTERVAL_S, CAP_KW = 1500, 300, 2.5
UNMAPPED = ((), (), ("load",), ("battery",), ("grid",), ("load", "battery"), ("grid", "battery"))
FAULTS = (0.0, "frozen", "silent", reversed_sign, 65.5)


def nothing(*_: object) -> None:
    return None


def believe(estimator: SocEstimator, percent: float) -> None:
    estimator._read_percent = percent


def obedient(battery: UnmeteredBattery, seconds: float, net_kw: float, *_: float) -> object:
    return net_kw, battery._signals.commanded_span_kw


PARTS = {
    "Nothing": [],
    "The range check": [(RangeCheck, "filter", lambda _, heard, kw: dict(heard))],
    "Time alignment": [(AlignedSignals, "metered_s", property(lambda each: each.now_s))],
    "Learning each sensor's delay": [(StepResponse, "delay_s", 18.0)],
    "The test of the grid meter": [(GridMeterTest, "failure", nothing)],
    "The test of the battery's power": [(BatteryPowerTest, "failure", nothing)],
    "The test of the load": [(LoadSensorTest, "failure", nothing)],
    "The test of the solar": [(SolarSensorTest, "failure", nothing)],
    "Latching a reversed sign": [(FaultDetector, "note_reversed", nothing)],
    "Coulomb counting": [(SocEstimator, "read", believe)],
    "Believing a battery that refuses": [(SocEstimator, "note_refusal", nothing)],
    "The model of an unmetered battery": [(UnmeteredBattery, "share", obedient)],
    "Its recovery after a shortfall": [(UnmeteredBattery, "_has_answered", nothing)],
}


@cache
def homes() -> np.ndarray:
    """Load and the hour, by the minute."""
    home = scenario("hard/minutes-evening").home
    return np.column_stack([home.values[:, 0], home.times_s % 86400 / 3600])


def plant_and_hour(seed: int) -> tuple[Plant, float]:
    random = Random(seed)
    while not np.isfinite(rows := homes()[(first := random.randrange(100_000)) : first + 26]).all():
        pass
    unmapped, hour = random.choice(UNMAPPED), float(rows[0, 1])
    clear_kw = 4 * max(sin(pi * (hour - 6) / 12), 0.0)
    sun_kw = [clear_kw * random.choice([1, 1, random.uniform(0.3, 1)]) for _ in rows]
    plant = Plant(
        load=lambda second: rows[second // 60, 0],
        sun=lambda second: sun_kw[second // 60],
        unseen=between(300, 1100, random.choice([0, 0, 3.7]) * ("grid" not in unmapped)),
        pack=Pack(random.choice([8, 50, 50, 97]), most_in_kw=random.choice([5, 5, 1])),
        unmapped=unmapped,
    )
    timings = {
        name: Timing(random.choice([2, 5, 10, 30]), random.randrange(5), random.choice([1, 5, 30]))
        for name in plant.mapped
    }
    lie = Lie(random.choice(plant.mapped), random.choice(FAULTS), random.randrange(400, 800))
    return replace(plant, timings=timings, lies=(lie,) * (seed % 4 > 0)), hour


def outcome(seed: int) -> list[float]:
    plant, hour = plant_and_hour(seed)
    done = run(plant, SECONDS, keeping(CAP_KW), hour=hour)
    peak_kw, battery_kw = plant.peak_kw(INTERVAL_S), [each["battery"] for each in plant.truth]
    return [
        max(peak_kw - CAP_KW, 0.0),
        max(done.recorded_peak_kw(INTERVAL_S) - peak_kw, 0.0),
        done.astray_s(),
        done.released_s(),
        np.nanmax([0, *(abs(e.now.soc_percent - true["soc"]) for e, true in done.during())]),
        np.abs(np.diff(battery_kw)).sum(),
    ]


def measure(part: str, cases: int) -> np.ndarray:
    with ExitStack() as patches:
        for owner, name, replacement in PARTS[part]:
            patches.enter_context(patch.object(owner, name, replacement))
        return np.array([outcome(seed) for seed in range(cases)])


if __name__ == "__main__":
    cases = int(sys.argv[1]) if sys.argv[1:] else 400
    print(
        "| Taken out | Peak over the cap, kW | False peak, kW | Net load wrong, s | Released, s "
        "| Charge wrong, points | Swing, kW | Cases changed |"
    )
    results = Parallel(n_jobs=-1, return_as="generator")(delayed(measure)(p, cases) for p in PARTS)
    whole = None
    for part, result in zip(PARTS, results, strict=True):
        whole = result if whole is None else whole
        means = (f"{mean:.{3 if mean < 1 else 1}f}" for mean in result.mean(axis=0))
        print(
            f"| {part} | {' | '.join(means)} | {(result != whole).any(axis=1).sum()} |", flush=True
        )
