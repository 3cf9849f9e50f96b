"""Add up the parts of each flow, such as phases and tariff registers, on even steps."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from controller.arrays import Flags, Floats
from controller.recordings.cells.names import is_plain
from controller.recordings.columns import (
    BARE,
    DISCHARGE,
    EXPORT,
    IMPORT,
    LOAD,
    MADE,
    SOLAR,
    USE,
    Basis,
    Column,
    is_power,
    listed,
)
from controller.recordings.power.channels import Channel
from controller.recordings.power.nights import asleep
from controller.recordings.power.steps import Steps
from controller.tariff.calendar import DAY_S

_HABIT = 0.05  # of the rows are blank, at least, in a register that is left blank when idle


@dataclass(frozen=True, eq=False)
class Account:
    """What some files say of one flow."""

    role: str
    channels: list[Channel]
    mean: Floats  # by step, in kW
    amount: Floats  # by step, in kWh; it counts even if too little is known for a mean
    hourly: Floats
    reversed: bool = False

    @property
    def columns(self) -> list[Column]:
        return [channel.column for channel in self.channels]

    @property
    def basis(self) -> Basis:
        return self.columns[0].basis

    @property
    def path(self) -> Path:
        return self.columns[0].path

    @property
    def names(self) -> str:
        return listed(column.name for column in self.columns)

    @property
    def ever_flows(self) -> bool:
        return bool(np.nansum(np.abs(self.mean)))

    def is_turned(self, column: Column) -> bool:
        """Whether one of its columns counts with the opposite of its written sign."""
        return self.reversed != (column.sign < 0)

    def shares_a_file(self, other: "Account") -> bool:
        return bool(_paths(self.channels) & _paths(other.channels))

    def reverse(self) -> "Account":
        flipped = (0 - self.mean, 0 - self.amount, 0 - self.hourly, not self.reversed)
        return Account(self.role, self.channels, *flipped)

    def negative_amount(self, steps: Steps) -> Floats:
        """The kWh below zero in each step, reading by reading, once the phases are added."""
        whole = self.channels[0] if len(self.channels) == 1 else _added(self.channels)
        return steps.means(whole, (whole.values * (1 if self.reversed else -1)).clip(0))[1]


def make_accounts(channels: list[Channel], steps: Steps) -> tuple[list[Account], list[str]]:
    means: dict[Channel, Floats] = {}
    amounts: dict[Channel, Floats] = {}
    groups: dict[tuple[object, ...], list[Channel]] = {}
    for channel in channels:
        means[channel], amounts[channel] = steps.means(channel, channel.values)
        column = channel.column
        owned = column.basis is Basis.OWNER
        meter = Basis.OWNER if owned else (column.path, column.meter or channel)
        groups.setdefault((column.role, meter), []).append(channel)
    accounts, notes = [], list[str]()
    for parts in groups.values():
        mean = reduce(add, (_mended(p, parts, means, amounts[p], steps, notes) for p in parts))
        amount = reduce(add, (amounts[part] for part in parts))
        accounts.append(Account(str(parts[0].column.role), parts, mean, amount, steps.hourly(mean)))
    return accounts, notes


def _mended(
    part: Channel,
    parts: list[Channel],
    means: dict[Channel, Floats],
    amount: Floats,
    steps: Steps,
    notes: list[str],
) -> Floats:
    """Its means, with the blanks filled in that are no gaps."""
    column, mean, plain = part.column, means[part], is_plain(part.column.name)
    if is_power(column.role) and not plain and np.isnan(mean).any():
        idle = _idle(part, parts, means, steps)
        notes += [f"Blanks in {column.name} count as zero."] * bool(idle.any())
        mean = np.where(idle, 0, mean)
    sleeps = column.role in (SOLAR, MADE) and (column.on_change or not plain)
    if sleeps and (night := asleep(mean, steps.step_s)).any():
        mean = np.where(night, amount * 3600 / steps.step_s, mean)
        notes.append(
            f"{column.name} has no reading for {night.sum() * steps.step_s / 3600:,.1f} "
            "hours of night, which count as no sun. Its gaps by day are still gaps."
        )
    return mean


def _idle(part: Channel, parts: list[Channel], means: dict[Channel, Floats], steps: Steps) -> Flags:
    """The steps in which a blank means that nothing flowed, rather than that nobody knows."""
    blank, column = np.isnan(means[part]), part.column
    nowhere = np.zeros(len(blank), bool)
    siblings = np.logical_or.reduce(
        [nowhere, *(~np.isnan(means[p]) for p in parts if p is not part)]
    )
    if column.on_change:
        return nowhere
    if (siblings & ~blank).sum() < 0.1 * min(siblings.sum(), (~blank).sum()):
        return blank & siblings  # registers that take turns
    beside = [c for c in means if is_power(c.column.role) and _paths([c]) & _paths([part])]
    if column.route:
        return blank & np.logical_or.reduce([~np.isnan(means[c]) for c in beside])
    if part.kind.startswith("counter") or (column.role == LOAD and len(parts) == 1):
        return nowhere
    others = [c for c in beside if c.column.role != column.role]
    # Import stops only while something else feeds the home.
    fed = column.role in (IMPORT, USE, BARE)
    others = [c for c in others if not fed or c.column.role in (SOLAR, MADE, EXPORT, DISCHARGE)]
    running = (means[c] > 0 if fed else ~np.isnan(means[c]) for c in others)
    alive = np.logical_or.reduce([siblings, *running])
    days = np.arange(len(blank)) * steps.step_s // DAY_S
    habit = (blank & alive).sum() > _HABIT * alive.sum()
    habit &= len(np.unique(days[blank & alive])) > len(np.unique(days[alive])) / 2
    never_zero = (part.values == 0).sum() < 0.1 * (blank & alive).sum()
    return blank & alive if habit and never_zero else nowhere


def _paths(channels: list[Channel]) -> set[Path]:
    return {column.path for channel in channels for column in channel.columns}


def _added(parts: list[Channel]) -> Channel:
    """Their sum, over the intervals in which none of them changes."""
    edges_s = np.unique(np.concatenate([edge for p in parts for edge in (p.starts_s, p.ends_s)]))
    values = np.zeros(max(len(edges_s) - 1, 0))
    for part in (part for part in parts if len(part.values)):
        place = np.searchsorted(part.starts_s, edges_s[:-1], "right") - 1
        inside = (place >= 0) & (edges_s[:-1] < part.ends_s[place])
        values += np.where(inside, np.nan_to_num(part.values[place]), 0)
    return replace(parts[0], starts_s=edges_s[:-1], ends_s=edges_s[1:], values=values)
