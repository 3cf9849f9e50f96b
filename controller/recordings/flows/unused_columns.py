"""Ask about a column that has no role, if it may be a flow that would change the result."""

from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.recordings.cells.column_names import meaning
from controller.recordings.cells.daylight_saving import hours_of_day
from controller.recordings.columns import UNITS, Column, ColumnRole, quote_names, role_keyword
from controller.recordings.flows.balance import PowerBalance, hourly_balance
from controller.recordings.flows.balance_checks import BALANCE_TOLERANCE
from controller.recordings.flows.load_shape import is_signed, is_solar_shaped
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import LABELS, answer, hints


def check_unused_columns(unused: list[Column], flows: list[MeasuredFlow], zone: ZoneInfo) -> None:
    balance = hourly_balance(flows)
    imbalance = balance.imbalance()
    if balance.has_load_and_solar and imbalance is not None and imbalance < BALANCE_TOLERANCE:
        return  # the columns in use already balance
    used = [column for flow in flows for column in flow.columns]
    found: dict[str, Column] = {}
    for column in (column for column in unused if not column.role):
        if column.name not in found and _may_matter(column, used, balance, zone):
            found[column.name] = column
    if not (suspects := list(found.values())):
        return
    column, choices = suspects[0], []
    recognised = [flow for flow in flows if not flow.is_overridden]
    roles = [role for role in LABELS if role != ColumnRole.IGNORE]
    for role in sorted(roles, key=lambda role: role != column.likely_role):
        # Naming a column overrules those that were recognised, so they are named again.
        like = [c for flow in recognised if flow.role == role for c in flow.columns]
        choice = answer(role, [*like, column])
        added = f", added to {quote_names(c.name for c in like)}" * bool(like)
        choices.append(Answer(choice.label + added, choice.hints))
    choices.append(answer(ColumnRole.IGNORE, [column]))
    if len(suspects) > 1:
        names = quote_names(suspect.name for suspect in suspects)
        choices.append(Answer(f"None of {names} is to be used", hints(ColumnRole.IGNORE, suspects)))
    raise UnclearError(
        f"{column.path}: {column.name!r} may be part of the home's load, solar, battery or meter",
        f"What is {column.name}?",
        choices,
    )


def _may_matter(column: Column, used: list[Column], balance: PowerBalance, zone: ZoneInfo) -> bool:
    named = {role_keyword(other.role) for other in used if other.is_overridden}
    family = meaning(column.name).family
    part = sibling = bool(family) and any(meaning(other.name).family == family for other in used)
    if column.heading and not column.changes_only:  # other rows of a column that is used
        sibling |= any((c.path, c.heading) == (column.path, column.heading) for c in used)
    hinted = column.likely_role is not None and role_keyword(column.likely_role) not in named
    hinted_solar = hinted and column.likely_role == ColumnRole.SOLAR
    checkable = balance.imbalance() is not None
    if balance.has_load_and_solar and not (checkable or hinted_solar):
        return False  # which saves parsing it
    values = _varying_values(column)
    if values is None or any(_is_copy_of(values, column, other) for other in used):
        return False
    times_s = column.read().times_s
    hours = hours_of_day(np.nan_to_num(times_s, nan=np.nanmin(times_s)), zone)
    solar_shaped = is_solar_shaped(values, hours)
    beside = [other for other in used if other.path == column.path]
    # Where the used columns name no unit either, a fraction tells a measurement from a code.
    unnamed = not column.changes_only and any(other.unit_assumed for other in beside)
    measured = column.unit in UNITS or (unnamed and bool((np.nan_to_num(values) % 1).any()))
    if balance.has_load_and_solar:
        return (hinted_solar and solar_shaped) or (measured and checkable)
    if balance.load is not None:  # the rest are its circuits, unless they look like more
        shaped = (measured or sibling) and (solar_shaped or is_signed(values))
        return part or shaped or (hinted and column.likely_role != ColumnRole.LOAD)
    if column.changes_only and column.likely_role == ColumnRole.LOAD:
        return sibling  # among entities, consumption is some appliance's
    return bool(hinted or measured or sibling or (solar_shaped and unnamed))


def _varying_values(column: Column) -> Floats | None:
    """Its values, or their differences for a counter. None if it is not numeric, or constant."""
    try:
        values = column.read().values
    except InputError:
        return None
    known = values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return None
    counter = len(known) > 10 and (np.diff(known) >= 0).all()
    return np.diff(values, append=np.nan) if counter else values


def _is_copy_of(values: Floats, column: Column, other: Column) -> bool:
    """Whether it repeats another column in another form, such as its power or its counter."""
    others = _varying_values(other) if column.path == other.path else None
    if others is None or len(values) != len(others) or len(values) < 20:
        return False
    for shift in (-1, 0, 1):  # a counter is read at one end of the row or the other
        first, second = np.nan_to_num(values[2:-2]), np.nan_to_num(np.roll(others, shift)[2:-2])
        alike = column.unit != other.unit and np.ptp(first) and np.ptp(second)
        if np.allclose(first, second, atol=2e-3) or (
            alike and np.corrcoef(first, second)[0, 1] > 0.999
        ):
            return True
    return False
