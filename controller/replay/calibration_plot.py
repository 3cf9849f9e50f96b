"""A picture of the models: days sampled from them, beside the real ones."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.forecast.series import LOAD, SOLAR
from controller.replay.calibration import BAND, Calibration
from controller.theme.picture import save_picture
from controller.theme.picture.font import text_shape
from controller.theme.picture.shapes import Shape, split_at_gaps

_SPREAD_DAYS, _RUN_DAYS = 21, 7
_REAL, _MODEL, _INK = "#1f2937", "#d97706", "#111111"
_WIDTH, _HEIGHT, _ROW_HEIGHT, _AXES_HEIGHT = 1200, 600, 283, 205  # pixels
_BAND_OPACITY = 0.25


@dataclass(frozen=True)
class _Axes:
    """A panel's place in pixels, and its ranges: x from zero to `x_max`, and y in kW."""

    left: int
    width: int
    top: int
    x_max: float
    range_kw: tuple[float, float]

    def pixels(self, x: Floats, kw: Floats) -> Floats:
        low_kw, high_kw = self.range_kw
        y = self.top + _AXES_HEIGHT * (high_kw - kw) / (high_kw - low_kw)
        return np.column_stack([self.left + self.width * x / self.x_max, y])

    def line(self, x: Floats, kw: Floats, colour: str, opacity: float = 1.0) -> Shape:
        return Shape(split_at_gaps(self.pixels(x, kw)), colour, width=1.4, opacity=opacity)

    def frame(self, title: str, x_ticks: dict[float, str], *, labels_kw: bool) -> list[Shape]:
        """The title, the two axes, and their ticks."""
        left, bottom = self.left - 0.5, self.top + _AXES_HEIGHT + 0.5  # on pixels' centres
        lines = [[(left, self.top), (left, bottom), (left + self.width, bottom)]]
        texts = [text_shape(title, left + self.width / 2, self.top - 14, colour=_INK, size=12)]
        for value, text in x_ticks.items():
            x = left + round(self.width * value / self.x_max)
            lines.append([(x, bottom), (x, bottom + 5)])
            texts.append(text_shape(text, x, bottom + 16, colour=_INK))
        ticks_kw = _round_ticks(*self.range_kw)
        for kw, (_, y) in zip(ticks_kw, self.pixels(0 * ticks_kw, ticks_kw) // 1, strict=True):
            lines.append([(left - 5, y + 0.5), (left, y + 0.5)])
            if labels_kw:
                texts.append(text_shape(f"{kw:zg}", left - 10, y + 0.5, colour=_INK, align=1))
        return [Shape([np.array(line) for line in lines], _INK), *texts]


def plot_calibration(calibration: Calibration, zone: ZoneInfo, path: Path, kind: str) -> None:
    """`kind` is png, svg or pdf."""
    shapes = [
        *_row(calibration, zone, variable=SOLAR, name="Solar", top=30),
        *_row(calibration, zone, variable=LOAD, name="Load", top=30 + _ROW_HEIGHT),
        *_legend(y=_HEIGHT - 19.5),
    ]
    save_picture(shapes, path, kind=kind, width=_WIDTH, height=_HEIGHT)


def _row(
    calibration: Calibration, zone: ZoneInfo, *, variable: int, name: str, top: int
) -> list[Shape]:
    """Three panels on one scale: real days, sampled days, and a week of forecasts."""
    days, run = calibration.days[-_SPREAD_DAYS:], calibration.days[-_RUN_DAYS:]
    real_kw = [day.real_kw[:, variable] for day in days]
    sampled_kw = [day.sampled_kw[:, variable] for day in days]
    low_kw, median_kw, high_kw = np.hstack([day.band_kw[..., variable] for day in run])
    all_kw = np.concatenate([*real_kw, *sampled_kw, low_kw, high_kw, [0.0]])
    margin_kw = 0.05 * (np.nanmax(all_kw) - np.nanmin(all_kw)) or 1.0
    range_kw = np.nanmin(all_kw) - margin_kw, np.nanmax(all_kw) + margin_kw

    shapes = [text_shape("kW", 30, top - 14, colour=_INK)]
    for left, title, curves_kw, colour in (
        (52, f"{name}, the last {len(days)} days", real_kw, _REAL),
        (332, "The same days, sampled", sampled_kw, _MODEL),
    ):
        axes = _Axes(left=left, width=256, top=top, x_max=24, range_kw=range_kw)
        for kw in curves_kw:
            hours = (np.arange(len(kw)) + 0.5) * calibration.step_s / 3600
            shapes.append(axes.line(hours[hours < 24], kw[hours < 24], colour, opacity=0.45))
        hour_ticks = {float(hour): str(hour) for hour in range(0, 25, 6)}
        shapes += axes.frame(title, hour_ticks, labels_kw=curves_kw is real_kw)
        shapes.append(text_shape("Hour", left + 128, top + _AXES_HEIGHT + 35, colour=_INK))

    steps = np.arange(0.5, len(median_kw), dtype=np.float64)
    week = _Axes(left=632, width=560, top=top, x_max=len(steps), range_kw=range_kw)
    band = np.vstack([week.pixels(steps, high_kw), week.pixels(steps, low_kw)[::-1]])
    starts = np.cumsum([0, *(len(day.real_kw) for day in run[:-1])]).tolist()
    dates = (f"{datetime.fromtimestamp(day.start_s, zone):%d %b}" for day in run)
    day_ticks = dict(zip(starts, dates, strict=True))
    return [
        *shapes,
        Shape([band], _MODEL, width=None, opacity=_BAND_OPACITY),
        week.line(steps, median_kw, _MODEL),
        week.line(steps, np.concatenate(real_kw[-_RUN_DAYS:]), _REAL),
        *week.frame(f"{name}, as forecast each midnight", day_ticks, labels_kw=False),
    ]


def _legend(y: float) -> list[Shape]:
    swatch = np.array([(860, y - 5), (888, y - 5), (888, y + 5), (860, y + 5)])
    shapes = [Shape([swatch], _MODEL, width=None, opacity=_BAND_OPACITY)]
    for x, colour in ((1000, _MODEL), (1120, _REAL)):
        shapes.append(Shape([np.array([(x, y), (x + 28, y)])], colour, width=1.4))
    for x, text in ((898, f"{BAND:.0%} band"), (1038, "median"), (1158, "real")):
        shapes.append(text_shape(text, x, y, colour=_INK, align=0))
    return shapes


def _round_ticks(low: float, high: float) -> Floats:
    """Up to seven values in the range, 1, 2 or 5 times a power of ten apart."""
    least = (high - low) / 7
    power = 10 ** np.floor(np.log10(least))
    apart = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    return np.arange(np.ceil(low / apart), np.floor(high / apart) + 1) * apart
