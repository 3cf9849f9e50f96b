"""Learn the powers that a battery really reaches: less when it is cold, nearly full or low."""

from adapters import BatterySpec
from controller.control.tracking import Trial
from controller.planning.power_curves import PowerCurves, band_of
from controller.tariff.calendar import DAY_S

_LEAST_SHARE = 0.1  # of the rating. A battery that gives less is a fault, not a limit
_SHORT_SHARE = 0.9  # a trial below this share of its command shows a limit
_GRAIN = 0.05  # limits are rounded to this share of the rating, so noise causes no new plan
_EDGE_PERCENT = 3.0  # this near to full or to the reserve, a battery may simply have stopped


class PowerCurveLearner:
    """A battery's charge and discharge limits by state of charge, learnt from tracking's trials."""

    def __init__(self, battery: BatterySpec) -> None:
        self._battery, self._aged_s = battery, 0.0
        self.curves = self.rated = PowerCurves.rated(
            battery.max_charge_kw, battery.max_discharge_kw
        )

    def record(self, seconds: float, trial: Trial | None, soc_percent: float) -> None:
        """Age the limits by `seconds` under control, and learn from the trial if there is one."""
        self._age(seconds)
        if trial is None:
            return
        reserve_percent = 100 * self._battery.reserve_kwh / self._battery.capacity_kwh
        charges = trial.commanded_kw > 0
        if (100 - soc_percent if charges else soc_percent - reserve_percent) > _EDGE_PERCENT:
            self._learn(trial.commanded_kw, trial.measured_kw, band_of(soc_percent / 100))

    def _age(self, seconds: float) -> None:
        """Relax each limit towards the rating daily, so that one bad hour is not permanent."""
        days, self._aged_s = divmod(self._aged_s + seconds, DAY_S)
        if days:
            self.curves = PowerCurves(
                *(
                    tuple(_quantised(kw + _GRAIN * rated[0], rated[0]) for kw in reached)
                    for reached, rated in zip(self.curves, self.rated, strict=True)
                )
            )

    def _learn(self, asked_kw: float, reached_kw: float, band: int) -> None:
        battery, (charge_kw, discharge_kw) = self._battery, self.curves
        if asked_kw > 0:
            charge_kw = _updated_curve(charge_kw, band, asked_kw, reached_kw, battery.max_charge_kw)
        else:
            band, rated_kw = len(discharge_kw) - 1 - band, battery.max_discharge_kw
            discharge_kw = _updated_curve(
                discharge_kw[::-1], band, -asked_kw, -reached_kw, rated_kw
            )[::-1]
        self.curves = PowerCurves(charge_kw, discharge_kw)


def _updated_curve(
    falling_kw: tuple[float, ...], band: int, asked_kw: float, reached_kw: float, rated_kw: float
) -> tuple[float, ...]:
    """Set one band's power, and keep the powers non-increasing from band to band."""
    short = reached_kw < _SHORT_SHARE * asked_kw - _GRAIN * rated_kw
    if reached_kw < _LEAST_SHARE * rated_kw:
        return falling_kw
    kw = _quantised(reached_kw if short else max(reached_kw, asked_kw), rated_kw)
    before = [max(held_kw, kw) for held_kw in falling_kw[: band + 1]]
    if short:
        return (*before[:-1], kw, *(min(held_kw, kw) for held_kw in falling_kw[band + 1 :]))
    return (*before, *falling_kw[band + 1 :])


def _quantised(kw: float, rated_kw: float) -> float:
    return min(round(round(kw / rated_kw / _GRAIN) * _GRAIN * rated_kw, 6), rated_kw)
