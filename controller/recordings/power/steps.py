"""Lay channels on even steps that start on the site's clock marks."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, gcd
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats
from controller.errors import InputError
from controller.recordings.cells.clock import hours_of_day, utc_offset_s
from controller.recordings.columns import is_power, too_short
from controller.recordings.power.channels import Channel

MAX_STEPS = 5_000_000
_ROUND_STEPS_S = (300, 600, 900, 1800, 3600)
_ENOUGH = 0.9  # of a step, for its mean to count as known


@dataclass(frozen=True)
class Steps:
    start_s: int
    step_s: int
    count: int
    zone: ZoneInfo

    @classmethod
    def holding(cls, channels: list[Channel], zone: ZoneInfo) -> "Steps":
        path = channels[0].column.path
        channels = [c for c in channels if len(c.values) and is_power(c.column.role)]
        if not channels:
            raise too_short(path)
        first_s = min(channel.starts_s[0] for channel in channels)
        offset_s = utc_offset_s(first_s, zone)
        step_s = min(_step_s(channel, offset_s) for channel in channels)
        start_s = int(first_s - (first_s + offset_s) % step_s)
        count = ceil((max(channel.ends_s[-1] for channel in channels) - start_s) / step_s)
        if count > MAX_STEPS:
            raise InputError(f"{path}: spans more than the limit of {MAX_STEPS:,} steps")
        return cls(start_s, step_s, max(count, 1), zone)

    def means(self, channel: Channel, values: Floats) -> tuple[Floats, Floats]:
        """Each step's mean, and its value-hours, which count even if too few for a mean."""
        known = ~np.isnan(values)
        place, off_step = np.divmod(channel.starts_s - self.start_s, self.step_s)
        if not off_step.any() and (channel.ends_s - channel.starts_s == self.step_s).all():
            inside = (place >= 0) & (place < self.count)
            means = np.full(self.count, np.nan)
            means[place[inside].astype(int)] = values[inside]
            return means, np.nan_to_num(means) * self.step_s / 3600
        covered_s = self._integral(channel, known * 1.0)
        amount = self._integral(channel, np.nan_to_num(values))
        enough = covered_s >= _ENOUGH * self.step_s
        return amount / np.where(enough, covered_s, np.nan), amount / 3600

    def hourly(self, means: Floats) -> Floats:
        """The mean of each whole hour from the start."""
        per_hour = 3600 // self.step_s
        return means[: len(means) // per_hour * per_hour].reshape(-1, per_hour).mean(axis=1)

    @cached_property
    def hours_of_day(self) -> Floats:
        """When each of those hours starts."""
        hours = self.count * self.step_s // 3600
        return hours_of_day(self.start_s + 3600.0 * np.arange(hours + 1), self.zone)[:hours]

    def whole(self, channels: list[Channel]) -> slice:
        """The steps, less a first or last one in which the readings begin late or stop early."""
        spans_s = np.array([(c.starts_s[0], c.ends_s[-1]) for c in channels if len(c.values)])
        first, last = (np.array([spans_s.min(), spans_s.max()]) - self.start_s) / self.step_s
        first, last = int(first > 1 - _ENOUGH), self.count - int(self.count - last > 1 - _ENOUGH)
        return slice(first, last) if first < last else slice(0, self.count)

    def listed(self, channel: Channel) -> Flags:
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
