"""The estimator in a loop with the plant, under rules that correct every error at once."""

from dataclasses import dataclass, field
from math import isnan

from adapters import Capabilities, Command, Mode
from controller.control.estimation import Estimator
from controller.daemon.telemetry import Telemetry
from tests.support import make_config

TICK_S = 5


def keeping(grid_kw):
    """Charge or discharge so that the import is just this."""
    return lambda second, reading: min(max(grid_kw - reading.net_kw, -5), 5)


def self_consuming(second, reading):
    return None


@dataclass
class Run:
    plant: object
    estimates: dict = field(default_factory=dict)  # by second

    def during(self, start_s=0, end_s=None):
        """Each tick's estimate with the truth of its second."""
        return [
            (estimate, self.plant.truth[second])
            for second, estimate in self.estimates.items()
            if start_s <= second < (end_s or len(self.plant.truth))
        ]

    def blamed(self, *span):
        return {name for estimate, _ in self.during(*span) for name in estimate.troubles}

    def released_s(self, *span):
        return TICK_S * sum(bool(e.reading(0, False).missing) for e, _ in self.during(*span))

    def astray_s(self, *span, by_kw=0.4):
        """For how long the net load was wrong."""
        errors_kw = (e.now.load_kw - e.now.solar_kw - true["net"] for e, true in self.during(*span))
        return TICK_S * sum(abs(kw) > by_kw for kw in errors_kw)

    def recorded_peak_kw(self, interval_s=300):
        sums = {}
        for second, estimate in self.estimates.items():
            if not isnan(kw := estimate.mean.grid_kw):
                interval = (second - 1) // interval_s
                sums[interval] = sums.get(interval, 0) + max(kw, 0) * TICK_S / interval_s
        return max(sums.values())


def run(plant, seconds, rule, hour=12.0, limit_kw=None, device=None):
    site = {"import_limit_kw": limit_kw} if limit_kw else {}
    config = make_config(site=site, battery={"reserve_percent": 5}, telemetry=plant.telemetry)
    telemetry, estimator, done, command = Telemetry(config), Estimator(config), Run(plant), None
    for second in range(seconds + 1):
        for topic, payload in plant.live():
            telemetry.receive(topic, payload, False, second)
        if second % TICK_S:
            continue
        heard, now_hour = telemetry.take(second), (hour + second / 3600) % 24
        estimate = estimator.update(second, now_hour, heard, command, device or Capabilities())
        done.estimates[second], reading = estimate, estimate.reading(second, False)
        if reading.missing:
            command = Command(Mode.RELEASE, 0.0, 0, "")
        elif (kw := rule(second, reading)) is None:
            command = Command(Mode.SELF_CONSUME, -reading.net_kw, 0, "")
        else:
            mode = Mode.CHARGE if kw > 0 else Mode.DISCHARGE if kw else Mode.HOLD
            command = Command(mode, kw, 0, "", reading.net_kw + kw)
        plant.pack.tell(second, command)
    return done
