"""Fill the blanks that are no gaps: a register left blank when idle, and solar at night."""

import numpy as np

from controller.arrays import Flags, Floats
from controller.recordings.cells.column_names import is_native_column
from controller.recordings.columns import ColumnRole, is_power
from controller.recordings.power.channels import Channel
from controller.recordings.power.resampling import TimeGrid
from controller.tariff.calendar import DAY_S

_IDLE_BLANK_SHARE = 0.05  # of the rows, at least, in a register that is left blank when idle
_NEAR_DAYS = 7
_DARK, _TWILIGHT = 0.05, 0.25  # of the most that it gave in the days near
_LONGEST_S, _AROUND_MIDNIGHT_S = 20 * 3600, 3 * 3600


def fill_blanks(
    part: Channel,
    parts: list[Channel],
    means: dict[Channel, Floats],
    energy_kwh: Floats,
    steps: TimeGrid,
    notes: list[str],
) -> Floats:
    """A channel's mean kW by step, with such blanks filled. Appends what it did to `notes`."""
    column, mean, native = part.column, means[part], is_native_column(part.column.name)
    if is_power(column.role) and not native and np.isnan(mean).any():
        idle = _idle_blanks(part, parts, means, steps)
        notes += [f"Blanks in {column.name} count as zero."] * bool(idle.any())
        mean = np.where(idle, 0, mean)
    solar = column.role in (ColumnRole.SOLAR, ColumnRole.PRODUCTION)
    if (
        solar
        and (column.changes_only or not native)
        and (night := night_gaps(mean, steps.step_s)).any()
    ):
        mean = np.where(night, energy_kwh * 3600 / steps.step_s, mean)
        notes.append(
            f"{column.name} has no reading for {night.sum() * steps.step_s / 3600:,.1f} "
            "hours of night, which count as no sun. Its gaps by day are still gaps."
        )
    return mean


def _idle_blanks(
    part: Channel, parts: list[Channel], means: dict[Channel, Floats], steps: TimeGrid
) -> Flags:
    """The steps in which a blank means zero, judging by the columns beside it."""
    blank, column = np.isnan(means[part]), part.column
    nowhere = np.zeros(len(blank), bool)
    siblings = np.logical_or.reduce(
        [nowhere, *(~np.isnan(means[p]) for p in parts if p is not part)]
    )
    if column.changes_only:
        return nowhere
    if (siblings & ~blank).sum() < 0.1 * min(siblings.sum(), (~blank).sum()):
        return blank & siblings  # registers that take turns
    beside = [c for c in means if is_power(c.column.role) and c.paths & part.paths]
    if column.route:
        return blank & np.logical_or.reduce([~np.isnan(means[c]) for c in beside])
    if part.kind.startswith("counter") or (column.role == ColumnRole.LOAD and len(parts) == 1):
        return nowhere
    others = [c for c in beside if c.column.role != column.role]
    # Import stops only while something else feeds the home.
    fed = column.role in (ColumnRole.IMPORT, ColumnRole.CONSUMPTION, ColumnRole.UNNAMED)
    feeding = (ColumnRole.SOLAR, ColumnRole.PRODUCTION, ColumnRole.EXPORT, ColumnRole.DISCHARGE)
    others = [c for c in others if not fed or c.column.role in feeding]
    running = (means[c] > 0 if fed else ~np.isnan(means[c]) for c in others)
    alive = np.logical_or.reduce([siblings, *running])
    days = np.arange(len(blank)) * steps.step_s // DAY_S
    habitual = (blank & alive).sum() > _IDLE_BLANK_SHARE * alive.sum()
    habitual &= len(np.unique(days[blank & alive])) > len(np.unique(days[alive])) / 2
    never_zero = (part.values == 0).sum() < 0.1 * (blank & alive).sum()
    return blank & alive if habitual and never_zero else nowhere


def night_gaps(solar_kw: Floats, step_s: int) -> Flags:
    """The unknown steps in which a solar sensor was merely off for the night.

    A night is a gap around solar midnight that production fades into and rises from, less any time
    of day at which nearby days show sun. It needs no latitude, and no time zone.
    """
    unknown, given_kw = np.isnan(solar_kw), np.nan_to_num(solar_kw).clip(0)
    night, per_day = np.zeros(len(solar_kw), bool), DAY_S // step_s
    if not given_kw.any():
        return night
    turn = np.exp(2j * np.pi * np.arange(len(solar_kw)) / per_day)
    from_midnight_s = np.abs(np.angle(-turn / (given_kw @ turn))) / (2 * np.pi) * DAY_S
    days_kw = np.pad(given_kw, (0, -len(given_kw) % per_day)).reshape(-1, per_day)
    edges = np.flatnonzero(np.diff(unknown, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        too_long = (end - first) * step_s > _LONGEST_S
        if too_long or from_midnight_s[first:end].min() > _AROUND_MIDNIGHT_S:
            continue
        day = first // per_day
        most_kw = days_kw[max(day - _NEAR_DAYS, 0) : day + _NEAR_DAYS + 1].max(axis=0)
        if given_kw[max(first - 1, 0) : end + 1].max() <= _TWILIGHT * most_kw.max():
            night[first:end] = most_kw[np.arange(first, end) % per_day] <= _DARK * most_kw.max()
    return night
