"""Watch a home's signals for a moment, as the daemon would see them. Nothing is published."""

import time
from dataclasses import dataclass
from math import isnan
from statistics import fmean

from adapters.inverter import VolatileMemory
from controller.config.settings import Config
from controller.daemon.check.balance import POWERS, Diagnosis, diagnose
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.loads import Charger
from controller.daemon.store import Store
from controller.daemon.store.manager import StoreManager
from controller.daemon.telemetry import Health
from controller.daemon.wiring import Wiring

_SAMPLE_S = 0.1
_ENOUGH_SAMPLES = 30
_LONGEST_S = 30.0
_REFUSED_S = 3.0  # how long a refusing broker or device is retried
_NEEDED = ("load", "solar", "soc", "grid", "battery")  # not weather, which may report only hourly
_NOTHING = "nothing usable came; --duration waits longer"
_LOAD_FROM = {"grid": 1, "solar": 1, "battery": -1}


@dataclass(frozen=True)
class Checkup:
    """What `peakhold check` found."""

    signals: dict[str, Health]
    sources: dict[str, str]
    diagnosis: Diagnosis


def check_up(config: Config, duration_s: float | None) -> Checkup:
    """Sample the signals for `duration_s`, or by default until soon after all have reported."""
    clock, faults = WallClock(), Faults()
    # Built only to validate the configuration: never started, they fetch and store nothing.
    FeedService(config, clock, StoreManager(Store(config.storage.directory), faults), faults)
    wiring = Wiring(config, clock, VolatileMemory(), faults)
    telemetry, sources = wiring.telemetry, wiring.telemetry.sources
    needed = [name for name in _NEEDED if sources.get(name, "worked out") != "worked out"]
    samples: list[dict[str, float]] = []
    wiring.start()
    try:
        started_s = clock.steady_s()
        while True:
            time.sleep(_SAMPLE_S)
            now_s = clock.steady_s()
            signals, troubles = telemetry.health(now_s), list(faults.active.values())
            missing = [name for name in needed if isnan(signals[name].value)]
            if not missing:
                samples.append({name: signals[name].value for name in needed})
                if "load" in needed:
                    samples[-1]["load"] += _missed_kw(wiring.chargers, now_s)
            # Waiting will not help a signal whose payloads arrive but are unusable.
            hopeless = troubles or (missing and all(signals[name].dropped for name in missing))
            limit_s = duration_s or (_REFUSED_S if hopeless else _LONGEST_S)
            enough = len(samples) >= _ENOUGH_SAMPLES and all(
                each.sensors.plugged is False
                or not isnan(each.sensors.health(now_s)["power"].value)
                for each in wiring.chargers
            )
            if now_s - started_s >= limit_s or (enough and not duration_s):
                break
    finally:
        wiring.close(None, 2.0)
        wiring.link.stop()
    diagnosis = _judge(config, signals, samples)
    diagnosis.problems[:0] = troubles
    if telemetry.outage:
        diagnosis.notes.append("the grid is said to be down, so the battery would be released")
    if "load" not in signals:
        signals = {"load": _worked_out_load(signals), **signals}
    for charger in wiring.chargers:
        name, own = charger.spec.name, charger.sensors
        signals |= {f"{name} {kind}": health for kind, health in own.health(now_s).items()}
        sources |= {f"{name} {kind}": source for kind, source in own.sources.items()}
        _judge_load(charger, now_s, diagnosis)
    return Checkup(signals, sources, diagnosis)


def _missed_kw(chargers: list[Charger], now_s: float) -> float:
    """The power of the flexible loads that are configured as outside the load sensor."""
    powers = (each.sensors.health(now_s)["power"] for each in chargers if not each.spec.in_load)
    return sum(power.value for power in powers if not isnan(power.value))


def _worked_out_load(signals: dict[str, Health]) -> Health:
    """Load = grid + solar − battery, unvalidated: `check` must show what a wrong signal reads."""
    terms = [(sign, signals[name]) for name, sign in _LOAD_FROM.items() if name in signals]
    load_kw = sum(sign * signal.value for sign, signal in terms)
    return Health(load_kw, max(signal.age_s for _, signal in terms), 0)


def _judge_load(charger: Charger, now_s: float, diagnosis: Diagnosis) -> None:
    name, own = charger.spec.name, charger.sensors
    if own.has_plug and own.plugged is None:
        diagnosis.problems.append(f"{name}: nothing says whether it is plugged in")
    elif own.has_plug:
        diagnosis.notes.append(f"{name} is {'plugged in' if own.plugged else 'not plugged in'}")
    for kind, signal in own.health(now_s).items():
        if isnan(signal.value):
            may_be_silent = kind == "soc" or (kind == "power" and own.plugged is False)
            silence = f"{name} {kind}: no fresh value: {signal.trouble or _NOTHING}"
            (diagnosis.notes if may_be_silent else diagnosis.problems).append(silence)


def _judge(
    config: Config,
    signals: dict[str, Health],
    samples: list[dict[str, float]],
) -> Diagnosis:
    latest = {name: signal.value for name, signal in signals.items()}
    measured = [name for name in POWERS if name in signals]
    kw = {name: fmean(sample[name] for sample in samples or [latest]) for name in measured}
    if isnan(kw.get("solar", 0.0)):  # unknown is not zero, so nothing can be made to balance
        kw.pop("grid", None)
    mapped = config.telemetry.signals
    units = {name: signal.unit for name, signal in mapped.items()}
    diagnosis = diagnose({n: v for n, v in kw.items() if not isnan(v)}, units, config.battery)
    for name, signal in signals.items():
        if isnan(signal.value):
            place = f"on {mapped[name].topic}" if name in mapped else "from the device"
            cause = signal.trouble or _NOTHING
            silence = f"{name}: no fresh value {place}: {cause}"
            (diagnosis.problems if name in _NEEDED else diagnosis.notes).append(silence)
        elif signal.dropped:
            diagnosis.notes.append(f"{name}: {signal.dropped} of its payloads were dropped")
    if "soc" in mapped and 0 < latest["soc"] <= 1:
        diagnosis.notes.append("soc: if its unit is a fraction of 1, set telemetry.soc.scale = 100")
    return diagnosis
