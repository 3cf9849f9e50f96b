"""Choose among several columns or files that claim the same role."""

from itertools import combinations, islice, product

import numpy as np

from controller.recordings.cells.column_names import is_native_column
from controller.recordings.columns import (
    BATTERY_DIRECTIONS,
    CHECK_ROLES,
    METER_DIRECTIONS,
    TOTAL_ROLES,
    ColumnRole,
    RoleSource,
    is_power,
    quote_names,
    role_keyword,
)
from controller.recordings.flows.balance import hourly_balance
from controller.recordings.flows.sign_convention import best_signs, clearly_less
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import hints

_SIDES = {ColumnRole.GRID: METER_DIRECTIONS, ColumnRole.BATTERY: BATTERY_DIRECTIONS}
_MAX_DIFFERENCE = 0.15  # two measurements of one flow differ by less than this share, hour by hour
_MAX_IMBALANCE = 0.15
_MAX_COMBOS = 32


def resolve_duplicates(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """Keep at most one flow of each role in each file, with the signs that fit the balance."""
    flows = _without_repeats(flows)
    groups: dict[object, list[MeasuredFlow]] = {}
    for flow in flows:
        groups.setdefault((flow.role, flow.path), []).append(flow)
    combos = [
        best_signs(_signed_or_split(list(picked)))
        for picked in islice(product(*groups.values()), _MAX_COMBOS)
    ]
    if len(combos) > 1:
        combos = [_pick_by_balance(combos, list(groups.values()))]
    for one, other in combinations(combos[0], 2):
        if one.role == other.role and one.role in TOTAL_ROLES and _differ(one, other):
            raise _file_question(one, other)
    return _without_stuck_meter(combos[0])


def _differ(one: MeasuredFlow, other: MeasuredFlow) -> bool:
    """Whether two files measure different things on the same days, such as two inverters."""
    both = ~np.isnan(one.hourly + other.hourly)
    shorter = min((~np.isnan(flow.hourly)).sum() for flow in (one, other))
    first_kwh, second_kwh = one.hourly[both].sum(), other.hourly[both].sum()
    apart = abs(first_kwh - second_kwh) > _MAX_DIFFERENCE * max(first_kwh, second_kwh)
    return bool(apart and both.sum() >= max(shorter / 2, 12))


def _file_question(one: MeasuredFlow, other: MeasuredFlow) -> UnclearError:
    word = role_keyword(one.role)
    choices = [Answer("Both, added up", hints(one.role, one.columns + other.columns))]
    choices += [
        Answer(f"Only {kept.names}", hints(ColumnRole.IGNORE, dropped.columns))
        for kept, dropped in ((one, other), (other, one))
    ]
    return UnclearError(
        f"{other.path}: {other.names} differs from {one.names} of {one.path} on the same days",
        f"Which is the {word}?",
        choices,
    )


def _without_stuck_meter(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """Drop a meter that is constant for a day or more, if load and solar are both given."""
    balance = hourly_balance(flows)
    if not balance.has_load_and_solar or balance.net is None or len(balance.net) < 24:
        return flows
    constant = np.fmin.reduce(balance.net) == np.fmax.reduce(balance.net)
    stuck = constant and (balance.imbalance() or 0) > _MAX_IMBALANCE
    return [flow for flow in flows if not (stuck and flow.role in CHECK_ROLES)]


def _rank(flow: MeasuredFlow) -> tuple[RoleSource, bool, bool]:
    return flow.role_source, is_native_column(flow.columns[0].name), flow.is_nonzero


def _without_repeats(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """Drop flows that another in their file outranks, and the coarser of two that agree."""

    def quality(flow: MeasuredFlow) -> tuple[object, ...]:
        channel, known = flow.channels[0], (~np.isnan(flow.mean)).mean()
        return *_rank(flow), -channel.step_s, round(known, 2), channel.kind != "power"

    kept: list[MeasuredFlow] = []
    for flow in sorted(flows, key=quality, reverse=True):
        duplicates = (k for k in kept if k.role == flow.role and k.shares_a_file(flow))
        if not any(_rank(other) > _rank(flow) or _agree(other, flow) for other in duplicates):
            kept.append(flow)
    return [flow for flow in flows if flow in kept]


def _agree(one: MeasuredFlow, other: MeasuredFlow) -> bool:
    pair = np.array([one.hourly, other.hourly] if len(one.hourly) else [one.mean, other.mean])
    first, second = pair[:, ~np.isnan(pair).any(axis=0)]
    size = np.abs(first).sum()
    close = np.abs(first - second).sum() <= _MAX_DIFFERENCE * size
    return bool(len(first) and close and abs((first - second).sum()) <= 0.03 * size)


def _signed_or_split(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """Keep a two-way flow either as one signed column or as a column for each direction."""
    for role, sides in _SIDES.items():
        for whole in [flow for flow in flows if flow.role == role]:
            parts = [f for f in flows if f.role in sides and f.shares_a_file(whole)]
            enough = len(parts) == 2 and any(f.role_source >= whole.role_source for f in parts)
            flows = [f for f in flows if f not in ([whole] if enough else parts)]
    return flows


def _pick_by_balance(
    combos: list[list[MeasuredFlow]], groups: list[list[MeasuredFlow]]
) -> list[MeasuredFlow]:
    """The one combination that fits the balance. Duplicates that are only a check are dropped."""
    balance = hourly_balance(combos[0])
    contested = [group for group in groups if len(group) > 1]
    if balance.has_load_and_solar and balance.net is not None and len(combos) < _MAX_COMBOS:
        imbalances = [hourly_balance(tried).imbalance() or 0 for tried in combos]
        least, second = sorted(imbalances)[:2]
        decidable = all(is_power(group[0].role) for group in contested)
        if decidable and least < _MAX_IMBALANCE and clearly_less(least, second):
            return combos[imbalances.index(least)]
    optional = CHECK_ROLES if balance.has_load_and_solar else ()
    if not (needed := [group for group in contested if group[0].role not in optional]):
        return [flow for flow in combos[0] if flow.role not in CHECK_ROLES]
    role, duplicates = needed[0][0].role, needed[0]
    columns = [column for other in duplicates for column in other.columns]
    choices = [Answer(other.names, hints(role, other.columns)) for other in duplicates[:20]]
    choices += [Answer("All of them, added up", hints(role, columns))] * is_power(role)
    if role == ColumnRole.IMPORT and len(duplicates) == 2:
        for one, other in (duplicates, duplicates[::-1]):
            export = hints(ColumnRole.EXPORT, other.columns)
            both = hints(ColumnRole.IMPORT, one.columns).merged(export)
            choices.append(Answer(f"{one.names}, and {other.names} is the export", both))
    word = role_keyword(role)
    raise UnclearError(
        f"{duplicates[0].path}: the {word} could be any of {quote_names(c.name for c in columns)}",
        f"Which is the {word}?",
        choices,
        f"add --column {word}=NAME" + ", once for each if they add up" * is_power(role),
    )
