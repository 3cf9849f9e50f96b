"""Turn any wanted power into one that a load can draw, with few starts and few writes."""

from math import inf
from typing import NamedTuple

from adapters import Capabilities
from controller.control.devices.battery.pacing import SPARE_WRITES, write_price_kwh
from controller.planning.loads.needs import LEAST_RUN_S
from controller.tariff.calendar import DAY_S

_LATE_KWH = 0.3  # the largest shortfall towards a deadline that is accepted to save a write


class PowerRange(NamedTuple):
    """What a load could draw at one tick, in kW."""

    wanted_kw: float
    must_kw: float  # for its deadline
    carried_kw: float  # the most that sets no peak, with all the help that the battery can give
    most_kw: float  # that the fuses allow


class Switch:
    """On/off control with hysteresis, for a load that has a minimum power.

    It follows the schedule's runs. Otherwise it duty-cycles to match the mean wanted power, and
    switches when the accumulated energy error, in either direction, reaches the price of a start.
    """

    def __init__(self, tick_s: float) -> None:
        self._tick_s, self._since_s, self._owed_kwh = tick_s, -inf, 0.0
        self._was_scheduled = self.is_on = False

    def kw(
        self, now_s: float, power: PowerRange, min_kw: float, start_kwh: float, scheduled: bool
    ) -> float:
        """The power to draw. Only a deadline overrides the minimum rest, and only a fuse the run.

        `scheduled` says that a run is planned for now. `start_kwh` is the price of a start.
        """
        wanted_kw, must_kw, carried_kw, most_kw = power
        if self._tick_s > LEAST_RUN_S:  # a replay's row, of which it can run for a part
            kw = min(max(wanted_kw, min(min_kw, carried_kw) * scheduled), most_kw)
            self.is_on = kw > 0
            return kw
        is_carried = carried_kw >= min_kw
        # If the battery cannot cover the load, only short runs keep an interval's mean down.
        band_kwh = max(min_kw * LEAST_RUN_S / 7200, start_kwh * is_carried * (min_kw > 0))
        if self._was_scheduled and not scheduled:
            self._owed_kwh = -band_kwh
        if most_kw < min_kw or most_kw <= 0:
            on = False
        elif must_kw > 0:
            on = True
        elif abs(now_s - self._since_s) < LEAST_RUN_S:
            on = self.is_on
        elif not min_kw:
            on = wanted_kw > 0
        elif scheduled and is_carried:
            on = True
        elif self.is_on:
            on = wanted_kw >= min_kw or self._owed_kwh > -band_kwh
        else:
            on = wanted_kw > 0 and self._owed_kwh >= band_kwh
        if on != self.is_on:
            self.is_on, self._since_s = on, now_s
        kw = min(max(wanted_kw, min_kw), most_kw) if on else 0.0
        owed_kwh = self._owed_kwh + (wanted_kw - kw) * self._tick_s / 3600
        self._owed_kwh, self._was_scheduled = min(max(owed_kwh, -band_kwh), band_kwh), scheduled
        return kw


class LoadPacer:
    """Holds a running load's power until the energy missed comes to the price of a write."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s, self._held_kw, self._written_s, self._missed_kwh = tick_s, 0.0, -inf, 0.0

    def kw(
        self, now_s: float, kw: float, power: PowerRange, charger: Capabilities, writes_left: float
    ) -> float:
        """The power to command. A start, a stop, or a cut for a fuse or a peak is never delayed."""
        held_kw = self._held_kw
        is_paced = (charger.dwell_s or charger.writes_per_day) and kw and held_kw
        is_forced = kw < held_kw > min(max(power.carried_kw, power.must_kw), power.most_kw)
        if is_paced and not is_forced:
            self._missed_kwh += (kw - held_kw) * self._tick_s / 3600
            price_kwh = _price_kwh(now_s, charger, writes_left, is_late=power.must_kw > held_kw)
            if abs(now_s - self._written_s) < charger.dwell_s or abs(self._missed_kwh) < price_kwh:
                return held_kw
        if kw != held_kw:
            self._held_kw, self._written_s, self._missed_kwh = kw, now_s, 0.0
        return kw


def _price_kwh(now_s: float, charger: Capabilities, writes_left: float, *, is_late: bool) -> float:
    """The price of a write to a charger, in kWh.

    The last SPARE_WRITES are reserved for a cut and a stop, and as many again for the deadline.
    """
    needed = (charger.writes_per_day or 0) * (1 - now_s % DAY_S / DAY_S)
    usable = writes_left - SPARE_WRITES
    price_kwh = write_price_kwh(needed, usable) if usable > SPARE_WRITES else inf
    return min(price_kwh, _LATE_KWH) if is_late and usable > 0 else price_kwh
