"""Resample channels onto even steps that are aligned with the site's clock."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, gcd
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats
from controller.errors import InputError
from controller.recordings.bad_rows import too_few_rows
from controller.recordings.cells.daylight_saving import hours_of_day, utc_offset_s
from controller.recordings.columns import is_power
from controller.recordings.power.channels import Channel

MAX_STEPS = 5_000_000
_ROUND_STEPS_S = (300, 600, 900, 1800, 3600)
_MIN_COVERAGE = 0.9  # of a step, for its mean to count as known


@dataclass(frozen=True)
class TimeGrid:
    """`count` steps of `step_s` seconds from the Unix time `start_s`."""

    start_s: int
    step_s: int
    count: int
    zone: ZoneInfo

    @classmethod
    def covering(cls, channels: list[Channel], zone: ZoneInfo) -> "TimeGrid":
        """The grid that spans all the power channels, at the finest of their steps."""
        path = channels[0].column.path
        channels = [c for c in channels if len(c.values) and is_power(c.column.role)]
        if not channels:
            raise too_few_rows(path)
        first_s = min(channel.starts_s[0] for channel in channels)
        offset_s = utc_offset_s(first_s, zone)
        step_s = min(_step_s(channel, offset_s) for channel in channels)
        start_s = int(first_s - (first_s + offset_s) % step_s)
        count = ceil((max(channel.ends_s[-1] for channel in channels) - start_s) / step_s)
        if count > MAX_STEPS:
            raise InputError(f"{path}: spans more than the limit of {MAX_STEPS:,} steps")
        return cls(start_s=start_s, step_s=step_s, count=max(count, 1), zone=zone)

    def means(self, channel: Channel, values: Floats) -> tuple[Floats, Floats]:
        """Each step's mean, NaN if under 90 % is known, and its integral over hours."""
        known = ~np.isnan(values)
        place, off_step = np.divmod(channel.starts_s - self.start_s, self.step_s)
        if not off_step.any() and (channel.ends_s - channel.starts_s == self.step_s).all():
            inside = (place >= 0) & (place < self.count)
            means = np.full(self.count, np.nan)
            means[place[inside].astype(int)] = values[inside]
            return means, np.nan_to_num(means) * self.step_s / 3600
        covered_s = self._integral(channel, known * 1.0)
        integral = self._integral(channel, np.nan_to_num(values))
        enough = covered_s >= _MIN_COVERAGE * self.step_s
        return integral / np.where(enough, covered_s, np.nan), integral / 3600

    def hourly(self, means: Floats) -> Floats:
        """The mean of each whole hour from the start."""
        per_hour = 3600 // self.step_s
        return means[: len(means) // per_hour * per_hour].reshape(-1, per_hour).mean(axis=1)

    @cached_property
    def hours_of_day(self) -> Floats:
        """The local hour at which each mean of `hourly` starts."""
        hours = self.count * self.step_s // 3600
        return hours_of_day(self.start_s + 3600.0 * np.arange(hours + 1), self.zone)[:hours]

    def complete_steps(self, channels: list[Channel]) -> slice:
        """All steps but a first or last one that the readings cover only in part."""
        spans_s = np.array([(c.starts_s[0], c.ends_s[-1]) for c in channels if len(c.values)])
        first, last = (np.array([spans_s.min(), spans_s.max()]) - self.start_s) / self.step_s
        first, last = (
            int(first > 1 - _MIN_COVERAGE),
            self.count - int(self.count - last > 1 - _MIN_COVERAGE),
        )
        return slice(first, last) if first < last else slice(0, self.count)

    def has_rows(self, channel: Channel) -> Flags:
        return self._integral(channel, np.ones(len(channel.values))) > 1e-3

    def _integral(self, channel: Channel, values: Floats) -> Floats:
        if not len(values):
            return np.zeros(self.count)
        amounts = values * (channel.ends_s - channel.starts_s)
        after = np.cumsum(amounts)
        before = np.append(0, after[:-1])
        knots_s = np.column_stack([channel.starts_s, channel.ends_s]).ravel() - self.start_s
        edges_s = np.arange(self.count + 1) * self.step_s
        return np.diff(np.interp(edges_s, knots_s, np.column_stack([before, after]).ravel()))


def _step_s(channel: Channel, offset_s: int) -> int:
    """The channel's own step if it fits the clock, and else a round one."""
    if channel.regular and channel.step_s % 1 == 0 and 3600 % channel.step_s == 0:
        # Hours of UTC are half-hours in Adelaide.
        fitted_s = gcd(int(channel.step_s), int(channel.starts_s[0]) + offset_s)
        if fitted_s == channel.step_s or fitted_s >= 900:
            return fitted_s
    return next((s for s in _ROUND_STEPS_S if s >= 0.9 * channel.step_s), 3600)
