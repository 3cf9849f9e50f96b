"""Refuse a reading that breaks the power balance, or that leaves a direction of the meter out."""

from dataclasses import replace

import numpy as np

from controller.recordings.columns import (
    BATTERY_ROLES,
    CHARGE,
    CHECK_ROLES,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    METER_ROLES,
    SOLAR,
    Basis,
    word_for,
)
from controller.recordings.flows.balance import Flows, hourly_flows
from controller.recordings.flows.signs import swapped
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import hints

CLOSE = 0.05  # a misfit up to this is not worth a word
_BROKEN = 0.2  # losses and sampling stay below this
_TRIFLE_KWH, _STORED_KWH = 3, 15


def check_balance(accounts: list[Account], candidates: list[Account]) -> list[str]:
    """Notes on a balance that holds only roughly. `candidates` include the spare accounts."""
    _check_halves(accounts)
    flows = hourly_flows(accounts)
    if (found := flows.unexplained()) is None:
        return []
    rest_kwh, flowing_kwh = found
    misfit = np.abs(rest_kwh).sum() / flowing_kwh
    if misfit <= CLOSE or np.abs(rest_kwh).sum() < _TRIFLE_KWH:
        return []
    mends = [
        mend for mend, mended in _mends(accounts) if (mended.misfit() or 0) < min(CLOSE, misfit / 4)
    ]
    if not (mends and misfit > 2 * CLOSE) and _may_hold(flows, misfit):
        hidden = "a battery, " * (flows.battery is None)
        return [
            f"The power balance is off by {misfit:.0%}, as {hidden}losses "
            "or a load that is not metered would make it."
        ]

    def without(label: str, *roles: str) -> list[Answer]:
        gone = [column for a in candidates if a.role in roles for column in a.columns]
        return [Answer(label, hints(IGNORE, gone))]

    if flows.load is not None:
        mends += without("Trust the load, and leave the meter out", *CHECK_ROLES)
        mends += without("Trust the meter, and leave the load out", LOAD)
    else:
        mends += without("Trust the meter, and leave solar out", SOLAR)
    read = ", ".join(
        f"{word_for(a.role)} {np.nansum(a.amount):,.0f} kWh from {a.names}"
        for a in accounts
        if a.role in (LOAD, SOLAR, *CHECK_ROLES)
    )
    raise UnclearError(
        f"{accounts[0].path}: the power balance is off by {misfit:.0%}, so a column, a unit or a "
        f"clock is not what it seems. As read: {read}",
        "The columns do not add up. What should be done?",
        mends,
    )


def _may_hold(flows: Flows, misfit: float) -> bool:
    """A battery that no column shows breaks each hour's balance, but gives back what it takes."""
    if misfit <= (_BROKEN if flows.load is not None else _BROKEN / 2):
        return True
    if flows.battery is not None or flows.load is None or flows.net is None:
        return False
    rest_kwh = flows.load - flows.net - (0 if flows.solar is None else flows.solar)
    total_kwh = float(np.nansum(rest_kwh))
    if flows.solar is None or not flows.sees_export:  # either takes up the rest on one side
        total_kwh = min(total_kwh, 0) if flows.solar is None else max(total_kwh, 0)
    flowing_kwh = np.maximum(flows.load, 0 if flows.solar is None else flows.solar)
    return bool(
        abs(total_kwh) <= max(_BROKEN * flowing_kwh[~np.isnan(rest_kwh)].sum(), _STORED_KWH)
    )


def _mends(accounts: list[Account]) -> list[tuple[Answer, Flows]]:
    """Single changes that might explain a misfit, each with the flows that it gives."""
    mends = []
    turned = {IMPORT: EXPORT, EXPORT: IMPORT, CHARGE: DISCHARGE, DISCHARGE: CHARGE}
    for label, roles in (("meter", METER_ROLES), ("battery", BATTERY_ROLES)):
        group = [account for account in accounts if account.role in roles]
        if len(group) > 1 or (group and group[0].role not in turned):
            others = [account for account in accounts if account not in group]
            others += [
                replace(a, role=turned[a.role]) if a.role in turned else a.reverse() for a in group
            ]
            mends.append(
                (Answer(f"The {label} runs the other way", swapped(group)), hourly_flows(others))
            )
    return mends


def _check_halves(accounts: list[Account]) -> None:
    """One direction alone would be dropped, or would count without its other half."""
    found = {account.role: account for account in accounts if account.ever_flows}
    roles = {account.role for account in accounts}
    if {LOAD, SOLAR} <= roles:
        return
    if EXPORT in found and LOAD in found and not roles & {IMPORT, GRID}:
        load, export = found[LOAD], found[EXPORT]
        raise UnclearError(
            f"{export.path}: {export.names} is export, but there is neither solar nor import",
            f"What is {load.names}?",
            [
                Answer("It is import from the grid", hints(IMPORT, load.columns)),
                Answer("It is the load, and the export is solar", hints(SOLAR, export.columns)),
                Answer("It is the load; leave the export out", hints(IGNORE, export.columns)),
            ],
        )
    if {CHARGE, DISCHARGE} <= roles or roles.isdisjoint(METER_ROLES):
        return
    for half in (found[role] for role in (CHARGE, DISCHARGE) if role in found):
        if half.basis is not Basis.OWNER:
            raise UnclearError(
                f"{half.path}: {half.names} runs one way only, so it may not be a home battery",
                f"What is {half.names}?",
                [
                    Answer("Part of the load, like a car", hints(IGNORE, half.columns)),
                    Answer("A home battery", hints(half.role, half.columns)),
                ],
            )
