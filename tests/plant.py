"""A home second by second, whose battery and sensors have faults. The planner knows none of it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from random import Random

from adapters import Mode

POWERS = ("load", "solar", "grid", "battery")
SIGNALS = (*POWERS, "soc")


def steady(kw):
    return lambda second: kw


base_load, nothing = steady(0.6), steady(0.0)


def between(start_s, end_s, kw):
    return lambda second: kw if start_s <= second < end_s else 0.0


def appliances(seed, seconds, base_kw=0.6, most_kw=2.5):
    """A base load, and one appliance at a time on top of it."""
    random, kws = Random(seed), []
    while len(kws) < seconds:
        kws += [base_kw] * random.randint(40, 300)
        kws += [base_kw + random.uniform(0.3, most_kw)] * random.randint(30, 240)
    return kws.__getitem__


@dataclass
class Pack:
    """It follows a command late and at a finite rate, tapers near full, and loses a little."""

    percent: float = 50.0
    capacity_kwh: float = 9.6  # the configuration says 10
    most_in_kw: float = 5.0
    most_out_kw: float = 5.0
    floor_percent: float = 5.0
    delay_s: int = 2
    ramp_kw_per_s: float = 2.5
    deaf: Callable[[int], bool] = lambda second: False  # it then self-consumes, whatever it is told
    kw: float = 0.0
    _orders: deque = field(default_factory=deque)
    _fixed_kw: float | None = None

    def tell(self, second, command):
        follows = command.mode in (Mode.RELEASE, Mode.SELF_CONSUME)
        self._orders.append((second + self.delay_s, None if follows else command.battery_kw))

    def run(self, second, net_kw):
        while self._orders and self._orders[0][0] <= second:
            _, self._fixed_kw = self._orders.popleft()
        wanted_kw = -net_kw if self._fixed_kw is None or self.deaf(second) else self._fixed_kw
        most_kw = min(self.most_in_kw, max(100 - self.percent, 0))
        least_kw = -self.most_out_kw if self.percent > self.floor_percent else 0.0
        change_kw = min(max(wanted_kw, least_kw), most_kw) - self.kw
        self.kw += min(max(change_kw, -self.ramp_kw_per_s), self.ramp_kw_per_s)
        stored_kw = self.kw - 0.04 * abs(self.kw) - 0.02
        self.percent = max(self.percent + stored_kw / 36 / self.capacity_kwh, 0.0)


@dataclass(frozen=True)
class Timing:
    period_s: int = 5
    phase_s: int = 3
    lag_s: int = 1


@dataclass
class Lie:
    """`says` is a value, a function of the true one, "frozen" or "silent"."""

    name: str
    says: object
    start_s: int = 600
    end_s: float = inf

    def told(self, true, last):
        if self.says == "frozen":
            return last
        if self.says == "silent":
            return None
        return self.says(true) if callable(self.says) else self.says


def reversed_sign(kw):
    return -kw


@dataclass
class Plant:
    load: Callable[[int], float] = base_load
    sun: Callable[[int], float] = nothing
    unseen: Callable[[int], float] = nothing  # wired ahead of the load sensor
    pack: Pack = field(default_factory=Pack)
    unmapped: tuple[str, ...] = ()
    timings: dict[str, Timing] = field(default_factory=dict)
    lies: tuple[Lie, ...] = ()
    noise_kw: float = 0.012
    standby_kw: float = 0.04
    truth: list[dict[str, float]] = field(default_factory=list)  # for each second

    def __post_init__(self):
        self._random, self._said = Random(0), {}
        self.mapped = [name for name in SIGNALS if name not in self.unmapped]

    @property
    def telemetry(self):
        return {
            name: {"topic": f"home/{name}", "unit": "%" if name == "soc" else "kW"}
            for name in self.mapped
        }

    def live(self):
        """One second. Gives what the sensors publish in it, as (topic, payload)."""
        second = len(self.truth)
        load_kw, solar_kw = self.load(second), self.sun(second)
        net_kw = load_kw - solar_kw + self.unseen(second)
        self.pack.run(second, net_kw)
        net_kw += self.standby_kw
        powers = {"load": load_kw, "solar": solar_kw, "net": net_kw, "battery": self.pack.kw}
        self.truth.append(powers | {"grid": net_kw + self.pack.kw, "soc": self.pack.percent})
        for name in self.mapped:
            timing = self.timings.get(name, Timing())
            if second % timing.period_s == timing.phase_s % timing.period_s:
                value = self._read(name, second, self.truth[max(second - timing.lag_s, 0)][name])
                yield f"home/{name}", b"unavailable" if value is None else b"%.3f" % value

    def peak_kw(self, interval_s):
        """By the utility's own meter, over the intervals that are whole."""
        imports = [max(second["grid"], 0.0) for second in self.truth]
        starts = range(0, len(imports) - interval_s + 1, interval_s)
        return max(sum(imports[start : start + interval_s]) for start in starts) / interval_s

    def longest_overload_s(self, fuse_kw):
        """The longest that charging has kept the import above a fuse."""
        longest_s = run_s = 0
        for second in self.truth:
            over = min(second["grid"] - fuse_kw, second["battery"]) > 0.3
            run_s = run_s + 1 if over else 0
            longest_s = max(longest_s, run_s)
        return longest_s

    def _read(self, name, second, true):
        if name == "soc":
            value = round(true)
        else:
            value = true + self._random.gauss(0, self.noise_kw) if abs(true) > 1e-9 else 0.0
        for lie in self.lies:
            if lie.name == name and lie.start_s <= second < lie.end_s:
                value = lie.told(value, self._said.get(name, value))
        self._said[name] = value
        return value
