"""The powers that a battery really reaches, by level of charge."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats

BANDS = 10


class PowerCurves(NamedTuple):
    """The most charge and discharge power in kW, by tenth of the capacity.

    The first never rises with the state of charge, and the second never falls.
    """

    charge_kw: tuple[float, ...]
    discharge_kw: tuple[float, ...]

    @classmethod
    def rated(cls, charge_kw: float, discharge_kw: float) -> "PowerCurves":
        return cls((charge_kw,) * BANDS, (discharge_kw,) * BANDS)

    def at(self, share: float) -> tuple[float, float]:
        """The most in and the most out, at a share of the capacity."""
        return self.charge_kw[band_of(share)], self.discharge_kw[band_of(share)]


def limits_by_level_kw(curves: PowerCurves, from_share: float, levels: int) -> Floats:
    """The least and the most power, as two rows, at even levels from a share up to full."""
    most_in_kw, most_out_kw = zip(*map(curves.at, np.linspace(from_share, 1, levels)), strict=True)
    return np.array([np.negative(most_out_kw), most_in_kw], float)


def band_of(share: float) -> int:
    return min(max(int(share * BANDS), 0), BANDS - 1)
