"""A battery's achievable power, by state of charge."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats

BANDS = 10


class PowerCurves(NamedTuple):
    """The charge and discharge limits in kW, by tenth of the capacity.

    Charge power is non-increasing in state of charge, and discharge power is non-decreasing.
    """

    charge_kw: tuple[float, ...]
    discharge_kw: tuple[float, ...]

    @classmethod
    def rated(cls, charge_kw: float, discharge_kw: float) -> "PowerCurves":
        return cls((charge_kw,) * BANDS, (discharge_kw,) * BANDS)

    def at(self, share: float) -> tuple[float, float]:
        """The charge and discharge limits at a state of charge from 0 to 1."""
        return self.charge_kw[band_of(share)], self.discharge_kw[band_of(share)]


def limits_by_level_kw(curves: PowerCurves, from_share: float, levels: int) -> Floats:
    """Two rows, −discharge limit and charge limit, at even levels from `from_share` to full."""
    most_in_kw, most_out_kw = zip(*map(curves.at, np.linspace(from_share, 1, levels)), strict=True)
    return np.array([np.negative(most_out_kw), most_in_kw], float)


def band_of(share: float) -> int:
    return min(max(int(share * BANDS), 0), BANDS - 1)
