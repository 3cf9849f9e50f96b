"""Ask about a column that has no role, if it may be a flow that the result depends on."""

from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.recordings.cells.clock import hours_of_day
from controller.recordings.cells.names import meaning
from controller.recordings.columns import (
    BATTERY,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    SOLAR,
    UNITS,
    Basis,
    Column,
    listed,
    word_for,
)
from controller.recordings.flows.balance import Flows, hourly_flows
from controller.recordings.flows.checks import CLOSE
from controller.recordings.flows.evidence import is_signed, is_sunny
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import answer, hints


def ask_about(unused: list[Column], accounts: list[Account], zone: ZoneInfo) -> None:
    flows = hourly_flows(accounts)
    misfit = flows.misfit()
    if flows.gives_home and misfit is not None and misfit < CLOSE:
        return  # the balance vouches for what is used
    used = [column for account in accounts for column in account.columns]
    found: dict[str, Column] = {}
    for column in unused:
        if not column.role and column.name not in found and _may_matter(column, used, flows, zone):
            found[column.name] = column
    if not (suspects := list(found.values())):
        return
    column, choices = suspects[0], []
    roles = (LOAD, SOLAR, IMPORT, EXPORT, GRID, BATTERY, DISCHARGE)
    for role in sorted(roles, key=lambda role: role != column.likely):
        # Naming a column overrules those that were recognised, so they are named again.
        like = [
            c for a in accounts if a.role == role and a.basis is not Basis.OWNER for c in a.columns
        ]
        choice = answer(role, [*like, column])
        added = f", added to {listed(c.name for c in like)}" * bool(like)
        choices.append(Answer(choice.label + added, choice.hints))
    choices.append(answer(IGNORE, [column]))
    if len(suspects) > 1:
        names = listed(suspect.name for suspect in suspects)
        choices.append(Answer(f"None of {names} is to be used", hints(IGNORE, suspects)))
    raise UnclearError(
        f"{column.path}: {column.name!r} may be part of the home's load, solar, battery or meter",
        f"What is {column.name}?",
        choices,
    )


def _may_matter(column: Column, used: list[Column], flows: Flows, zone: ZoneInfo) -> bool:
    named = {word_for(other.role) for other in used if other.basis is Basis.OWNER}
    family = meaning(column.name).family
    part = sibling = bool(family) and any(meaning(other.name).family == family for other in used)
    if column.heading and not column.on_change:  # other rows of a column that is used
        sibling |= any((c.path, c.heading) == (column.path, column.heading) for c in used)
    hinted = column.likely is not None and word_for(column.likely) not in named
    if flows.gives_home and flows.misfit() is None and not (hinted and column.likely == SOLAR):
        return False
    if (values := _flow_of(column)) is None or any(_follows(values, column, c) for c in used):
        return False
    times_s = column.read().times_s
    sunny = is_sunny(values, hours_of_day(np.nan_to_num(times_s, nan=np.nanmin(times_s)), zone))
    beside = [other for other in used if other.path == column.path]
    # Where the used columns name no unit either, a fraction tells a measurement from a code.
    unnamed = not column.on_change and any(other.unit_assumed for other in beside)
    measured = column.unit in UNITS or (unnamed and bool((np.nan_to_num(values) % 1).any()))
    if flows.gives_home:
        return (column.likely == SOLAR and hinted and sunny) or (
            measured and flows.misfit() is not None
        )
    if flows.load is not None:  # the rest are its circuits, unless they look like more
        shaped = (measured or sibling) and (sunny or is_signed(values))
        return part or shaped or (hinted and column.likely != LOAD)
    if column.on_change and column.likely == LOAD:  # among entities, that is some appliance's
        return sibling
    return bool(hinted or measured or sibling or (sunny and unnamed))


def _flow_of(column: Column) -> Floats | None:
    """Its values, or its rises if it is a counter. None if it holds no numbers, or is steady."""
    try:
        values = column.read().values
    except InputError:
        return None
    known = values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return None
    counter = len(known) > 10 and (np.diff(known) >= 0).all()
    return np.diff(values, append=np.nan) if counter else values


def _follows(values: Floats, column: Column, other: Column) -> bool:
    """Whether it is only the other again in another measure, like its power or its counter."""
    others = _flow_of(other) if column.path == other.path else None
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
