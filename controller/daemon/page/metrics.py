"""A snapshot as Prometheus metrics. What is unknown is left out, and is never zero."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isfinite

from prometheus_client import PROCESS_COLLECTOR, Metric

from adapters import Mode
from controller.daemon.publishing.snapshot import Snapshot


@dataclass(frozen=True)
class Metrics:
    """A Prometheus collector over one snapshot."""

    snapshot: Snapshot | None
    advancing: bool

    def collect(self) -> Iterator[Metric]:
        yield from PROCESS_COLLECTOR.collect()
        ticking = self.advancing and self.snapshot is not None
        yield _one("ticking", "Whether the control loop is running", ticking)
        if self.snapshot:
            for part in (_control, _demand, _loads, _money, _health):
                yield from (metric for metric in part(self.snapshot) if metric.samples)


def _control(now: Snapshot) -> Iterator[Metric]:
    reading, command = now.reading, now.decision.command
    yield _one("tick_timestamp_seconds", "When the last tick was", reading.time_s)
    yield _one("dry_run", "Whether commands are withheld", now.dry_run)
    yield _one("learning", "Whether under a week of this home is known", now.learning)
    yield _one("planned", "Whether there is a plan", now.outlook is not None)
    yield _each("mode", "The commanded mode", "mode", {m.value: m is command.mode for m in Mode})
    yield _one("setpoint_kw", "Commanded battery power, positive when charging", command.battery_kw)
    yield _one("load_kw", "The home's load", reading.load_kw)
    yield _one("solar_kw", "Solar power", reading.solar_kw)
    yield _one("grid_kw", "Grid power, positive when importing", reading.grid_kw)
    yield _one("soc_percent", "The battery's state of charge", reading.soc_percent)
    yield _one("cap_kw", "The demand that the open interval is kept to", now.decision.cap_kw)


def _demand(now: Snapshot) -> Iterator[Metric]:
    for field, meaning in (
        ("peak_kw", "The billing period's demand so far"),
        ("interval_kw", "The open interval's demand so far"),
        ("window_open", "Whether import counts towards the charge"),
    ):
        values = {charge.name: getattr(charge, field) for charge in now.demand}
        yield _each(f"demand_{field}", meaning, "charge", values)


def _loads(now: Snapshot) -> Iterator[Metric]:
    loads = now.loads.items()
    for field, meaning in (
        ("limit_kw", "The power that a flexible load is allowed"),
        ("power_kw", "The power that it draws"),
        ("in_session", "Whether it is plugged in"),
        ("energy_kwh", "What its session needs in all"),
        ("delivered_kwh", "What its session has had"),
        ("short_kwh", "What will be missing at its deadline, or was when it left"),
        ("on_time", "Whether it will be ready by its deadline"),
        ("soc_percent", "Its state of charge"),
    ):
        values = {name: getattr(load, field) for name, load in loads}
        yield _each(f"flexible_{field}", meaning, "load", values)
    deadlines_s = {name: load.ready_by.timestamp() for name, load in loads}
    yield _each("flexible_ready_by_timestamp_seconds", "Its deadline", "load", deadlines_s)


def _money(now: Snapshot) -> Iterator[Metric]:
    if money := now.money:
        yield _one("bill", "The period's bill so far, in the site's currency", money.so_far.total)
        yield _one("savings", "The period's saving so far, against no battery", money.savings)
        yield _one("projected_bill", "The whole period's likely bill", money.projected)


def _health(now: Snapshot) -> Iterator[Metric]:
    signals = now.signals.items()
    fresh = {name: isfinite(signal.value) for name, signal in signals}
    yield _each("signal_fresh", "Whether a signal is recent enough to use", "signal", fresh)
    ages_s = {name: signal.age_s for name, signal in signals}
    yield _each("signal_age_seconds", "Time since a signal's last good reading", "signal", ages_s)
    dropped = Metric("peakhold_signal_dropped", "Readings that were refused", "counter")
    for name, signal in signals:
        dropped.add_sample(f"{dropped.name}_total", {"signal": name}, signal.dropped)
    yield dropped
    for field, meaning in (
        ("age", "Time since a feed last brought a new value"),
        ("ahead", "How far a feed's values reach from now"),
    ):
        values = {name: getattr(feed, f"{field}_s") for name, feed in now.feeds.items()}
        yield _each(f"feed_{field}_seconds", meaning, "feed", values)
    yield _one("faults", "How many faults there are", len(now.faults))
    yield _each("fault", "A fault that lasts", "fault", dict.fromkeys(now.faults, 1))


def _one(name: str, meaning: str, value: float | None) -> Metric:
    return _each(name, meaning, "", {"": value})


def _each(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    metric = Metric(f"peakhold_{name}", meaning, "gauge")
    for key, value in values.items():
        if value is not None and isfinite(value):
            metric.add_sample(metric.name, {label: key} if label else {}, float(value))
    return metric
