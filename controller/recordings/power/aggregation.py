"""Add up the parts of each flow, such as phases and tariff registers, on even steps."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import Column, ColumnRole, RoleSource, quote_names
from controller.recordings.power.channels import Channel
from controller.recordings.power.gap_filling import fill_blanks
from controller.recordings.power.resampling import TimeGrid


@dataclass(frozen=True, eq=False)
class MeasuredFlow:
    """One power flow or price on the time grid: the sum of its channels, such as three phases."""

    role: ColumnRole
    channels: list[Channel]
    mean: Floats  # by step, in kW
    energy_kwh: Floats  # by step; it counts even where too little is known for a mean
    hourly: Floats  # by hour, in kW
    reversed: bool = False  # the sign is the opposite of the channels'

    @property
    def columns(self) -> list[Column]:
        return [channel.column for channel in self.channels]

    @property
    def role_source(self) -> RoleSource:
        return self.columns[0].role_source

    @property
    def is_overridden(self) -> bool:
        return self.columns[0].is_overridden

    @property
    def path(self) -> Path:
        return self.columns[0].path

    @property
    def names(self) -> str:
        return quote_names(column.name for column in self.columns)

    @property
    def is_nonzero(self) -> bool:
        return bool(np.nansum(np.abs(self.mean)))

    def is_guessed(self, *roles: ColumnRole) -> bool:
        """Whether it has one of `roles`, on no better ground than its name."""
        return self.role in roles and self.role_source is RoleSource.NAME

    def is_reversed(self, column: Column) -> bool:
        """Whether one of its columns counts with the opposite of its written sign."""
        return self.reversed != (column.sign < 0)

    def shares_a_file(self, other: "MeasuredFlow") -> bool:
        return any(one.paths & two.paths for one in self.channels for two in other.channels)

    def reverse(self) -> "MeasuredFlow":
        negated = {name: 0 - getattr(self, name) for name in ("mean", "energy_kwh", "hourly")}
        return replace(self, reversed=not self.reversed, **negated)

    def negative_kwh(self, steps: TimeGrid) -> Floats:
        """The kWh below zero in each step, reading by reading, once the phases are added."""
        whole = self.channels[0] if len(self.channels) == 1 else _sum_channels(self.channels)
        return steps.means(whole, (whole.values * (1 if self.reversed else -1)).clip(0))[1]


def aggregate_flows(
    channels: list[Channel], steps: TimeGrid
) -> tuple[list[MeasuredFlow], list[str]]:
    means: dict[Channel, Floats] = {}
    energies_kwh: dict[Channel, Floats] = {}
    groups: dict[tuple[object, ...], list[Channel]] = {}
    for channel in channels:
        means[channel], energies_kwh[channel] = steps.means(channel, channel.values)
        column = channel.column
        meter = None if column.is_overridden else (column.path, column.meter or channel)
        groups.setdefault((column.role, meter), []).append(channel)
    flows, notes = [], list[str]()
    for parts in groups.values():
        filled = (fill_blanks(p, parts, means, energies_kwh[p], steps, notes) for p in parts)
        mean, kwh = reduce(add, filled), reduce(add, (energies_kwh[part] for part in parts))
        role = parts[0].column.role or ColumnRole.IGNORE
        flows.append(MeasuredFlow(role, parts, mean, energy_kwh=kwh, hourly=steps.hourly(mean)))
    return flows, notes


def _sum_channels(parts: list[Channel]) -> Channel:
    """The sum of channels, on the union of their intervals' edges."""
    edges_s = np.unique(np.concatenate([edge for p in parts for edge in (p.starts_s, p.ends_s)]))
    values = np.zeros(max(len(edges_s) - 1, 0))
    for part in (part for part in parts if len(part.values)):
        place = np.searchsorted(part.starts_s, edges_s[:-1], "right") - 1
        inside = (place >= 0) & (edges_s[:-1] < part.ends_s[place])
        values += np.where(inside, np.nan_to_num(part.values[place]), 0)
    return replace(parts[0], starts_s=edges_s[:-1], ends_s=edges_s[1:], values=values)
