"""Refuse files that break the power balance, or that give only one direction of a two-way flow."""

import numpy as np

from controller.recordings.columns import (
    BATTERY_DIRECTIONS,
    BATTERY_ROLES,
    CHECK_ROLES,
    METER_ROLES,
    ColumnRole,
    role_keyword,
)
from controller.recordings.flows.balance import PowerBalance, hourly_balance
from controller.recordings.flows.sign_convention import reversing_hints
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import hints

BALANCE_TOLERANCE = 0.05  # an imbalance up to this share gets no note
_MAX_IMBALANCE = 0.2  # losses and sampling stay below this
_NEGLIGIBLE_KWH, _STORED_KWH = 3, 15


def check_balance(flows: list[MeasuredFlow], candidates: list[MeasuredFlow]) -> list[str]:
    """Note a small imbalance, and raise for a large one. `candidates` include duplicates."""
    _check_one_way_columns(flows)
    balance = hourly_balance(flows)
    if (found := balance.residual()) is None:
        return []
    residual_kwh, throughput_kwh = found
    imbalance = np.abs(residual_kwh).sum() / throughput_kwh
    if imbalance <= BALANCE_TOLERANCE or np.abs(residual_kwh).sum() < _NEGLIGIBLE_KWH:
        return []
    fixes = [
        fix
        for fix, fixed in _sign_reversals(flows)
        if (fixed.imbalance() or 0) < min(BALANCE_TOLERANCE, imbalance / 4)
    ]
    if not (fixes and imbalance > 2 * BALANCE_TOLERANCE) and _is_explainable(balance, imbalance):
        hidden = "a battery, " * (balance.battery is None)
        return [
            f"The power balance is off by {imbalance:.0%}, as {hidden}losses "
            "or a load that is not metered would make it."
        ]

    def without(label: str, *roles: ColumnRole) -> list[Answer]:
        gone = [column for f in candidates if f.role in roles for column in f.columns]
        return [Answer(label, hints(ColumnRole.IGNORE, gone))]

    if balance.load is not None:
        fixes += without("Trust the load, and leave the meter out", *CHECK_ROLES)
        fixes += without("Trust the meter, and leave the load out", ColumnRole.LOAD)
    else:
        fixes += without("Trust the meter, and leave solar out", ColumnRole.SOLAR)
    read = ", ".join(
        f"{role_keyword(f.role)} {np.nansum(f.energy_kwh):,.0f} kWh from {f.names}"
        for f in flows
        if f.role in (ColumnRole.LOAD, ColumnRole.SOLAR, *CHECK_ROLES)
    )
    raise UnclearError(
        f"{flows[0].path}: the power balance is off by {imbalance:.0%}, so a column, a unit or a "
        f"clock is not what it seems. As read: {read}",
        "The columns do not add up. What should be done?",
        fixes,
    )


def _is_explainable(balance: PowerBalance, imbalance: float) -> bool:
    """Whether losses explain it, or an unmetered battery, whose residual sums to about zero."""
    if imbalance <= (_MAX_IMBALANCE if balance.load is not None else _MAX_IMBALANCE / 2):
        return True
    if balance.battery is not None or balance.load is None or balance.net is None:
        return False
    residual_kwh = balance.load - balance.net - (0 if balance.solar is None else balance.solar)
    total_kwh = float(np.nansum(residual_kwh))
    if balance.solar is None or not balance.measures_export:  # either takes up the rest on one side
        total_kwh = min(total_kwh, 0) if balance.solar is None else max(total_kwh, 0)
    throughput_kwh = np.maximum(balance.load, 0 if balance.solar is None else balance.solar)
    allowed_kwh = _MAX_IMBALANCE * throughput_kwh[~np.isnan(residual_kwh)].sum()
    return bool(abs(total_kwh) <= max(allowed_kwh, _STORED_KWH))


def _sign_reversals(flows: list[MeasuredFlow]) -> list[tuple[Answer, PowerBalance]]:
    """The meter reversed, and the battery reversed, each with the balance that results."""
    fixes = []
    for label, roles in (("meter", METER_ROLES), ("battery", BATTERY_ROLES)):
        group = [flow for flow in flows if flow.role in roles]
        if len(group) > 1 or (group and group[0].role in (ColumnRole.GRID, ColumnRole.BATTERY)):
            tried = hourly_balance([f.reverse() if f in group else f for f in flows])
            fixes.append((Answer(f"The {label} runs the other way", reversing_hints(group)), tried))
    return fixes


def _check_one_way_columns(flows: list[MeasuredFlow]) -> None:
    """Ask about export with no import or solar, and about only one of charge and discharge."""
    found = {flow.role: flow for flow in flows if flow.is_nonzero}
    roles = {flow.role for flow in flows}
    if {ColumnRole.LOAD, ColumnRole.SOLAR} <= roles:
        return
    imports = roles & {ColumnRole.IMPORT, ColumnRole.GRID}
    if ColumnRole.EXPORT in found and ColumnRole.LOAD in found and not imports:
        load, export = found[ColumnRole.LOAD], found[ColumnRole.EXPORT]
        choices = (
            ("It is import from the grid", ColumnRole.IMPORT, load),
            ("It is the load, and the export is solar", ColumnRole.SOLAR, export),
            ("It is the load; leave the export out", ColumnRole.IGNORE, export),
        )
        raise UnclearError(
            f"{export.path}: {export.names} is export, but there is neither solar nor import",
            f"What is {load.names}?",
            (Answer(label, hints(role, flow.columns)) for label, role, flow in choices),
        )
    if {ColumnRole.CHARGE, ColumnRole.DISCHARGE} <= roles or roles.isdisjoint(METER_ROLES):
        return
    for flow in (found[role] for role in BATTERY_DIRECTIONS if role in found):
        if not flow.is_overridden:
            raise UnclearError(
                f"{flow.path}: {flow.names} runs one way only, so it may not be a home battery",
                f"What is {flow.names}?",
                [
                    Answer("Part of the load, like a car", hints(ColumnRole.IGNORE, flow.columns)),
                    Answer("A home battery", hints(flow.role, flow.columns)),
                ],
            )
