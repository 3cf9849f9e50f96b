"""Learn the powers that a battery really reaches: less when it is cold, nearly full or low."""

from math import isnan

from adapters import BatterySpec
from controller.planning.rates import Rates, band_of
from controller.tariff.calendar import DAY_S

_TRIAL_S = 120.0  # of being asked for much the same, from which one power is learnt
_ANSWER_S = 20.0  # left out at a trial's start, while the battery is still answering
_LEAST_SHARE = 0.1  # of the rating. A battery that gives less is a fault, not a limit
_SHORT_SHARE = 0.9  # of what was asked
_GRAIN = 0.05  # of the rating, so that noise does not call for a new plan
_EDGE_PERCENT = 3.0  # this near to full or to the reserve, a battery may simply have stopped


class Reach:
    def __init__(self, battery: BatterySpec) -> None:
        self._battery = battery
        self.rates = self.rated = Rates.rated(battery.max_charge_kw, battery.max_discharge_kw)
        self._asked_kw = self._lasted_s = self._aged_s = 0.0
        self._known_s = self._asked_kws = self._reached_kws = 0.0

    def record(
        self, seconds: float, asked_kw: float, battery_kw: float, soc_percent: float
    ) -> None:
        """Means over a time in which the device was taking commands."""
        self._age(seconds)
        reserve_percent = 100 * self._battery.reserve_kwh / self._battery.capacity_kwh
        room_percent = 100 - soc_percent if asked_kw > 0 else soc_percent - reserve_percent
        steady = abs(asked_kw - self._asked_kw) < abs(self._asked_kw) / 4
        if not (steady and room_percent > _EDGE_PERCENT) or isnan(battery_kw):
            self._lasted_s = self._known_s = self._asked_kws = self._reached_kws = 0.0
        elif self._lasted_s >= _ANSWER_S:
            self._known_s += seconds
            self._asked_kws += asked_kw * seconds
            self._reached_kws += battery_kw * seconds
        self._asked_kw, self._lasted_s = asked_kw, self._lasted_s + seconds
        if self._known_s >= _TRIAL_S:
            asked_kw, reached_kw = (
                kws / self._known_s for kws in (self._asked_kws, self._reached_kws)
            )
            self._learn(asked_kw, reached_kw, band_of(soc_percent / 100))
            self._known_s = self._asked_kws = self._reached_kws = 0.0

    def _age(self, seconds: float) -> None:
        """A limit that is not seen again fades, so that one bad hour is not planned on for good."""
        days, self._aged_s = divmod(self._aged_s + seconds, DAY_S)
        if days:
            self.rates = Rates(
                *(
                    tuple(_in_grains(kw + _GRAIN * rated[0], rated[0]) for kw in reached)
                    for reached, rated in zip(self.rates, self.rated, strict=True)
                )
            )

    def _learn(self, asked_kw: float, reached_kw: float, band: int) -> None:
        battery, (charge_kw, discharge_kw) = self._battery, self.rates
        if asked_kw > 0:
            charge_kw = _mended(charge_kw, band, asked_kw, reached_kw, battery.max_charge_kw)
        else:
            band, rated_kw = len(discharge_kw) - 1 - band, battery.max_discharge_kw
            discharge_kw = _mended(discharge_kw[::-1], band, -asked_kw, -reached_kw, rated_kw)[::-1]
        self.rates = Rates(charge_kw, discharge_kw)


def _mended(
    falling_kw: tuple[float, ...], band: int, asked_kw: float, reached_kw: float, rated_kw: float
) -> tuple[float, ...]:
    """What is reached in one band is reached in those before, and what is not, in none after."""
    short = reached_kw < _SHORT_SHARE * asked_kw - _GRAIN * rated_kw
    if reached_kw < _LEAST_SHARE * rated_kw:
        return falling_kw
    kw = _in_grains(reached_kw if short else max(reached_kw, asked_kw), rated_kw)
    before = [max(held_kw, kw) for held_kw in falling_kw[: band + 1]]
    if short:
        return (*before[:-1], kw, *(min(held_kw, kw) for held_kw in falling_kw[band + 1 :]))
    return (*before, *falling_kw[band + 1 :])


def _in_grains(kw: float, rated_kw: float) -> float:
    return min(round(round(kw / rated_kw / _GRAIN) * _GRAIN * rated_kw, 6), rated_kw)
