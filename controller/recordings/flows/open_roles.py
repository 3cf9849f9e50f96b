"""Settle the roles that names leave open: is "consumption" the load, or what a meter imported?"""

from dataclasses import replace

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import (
    BARE,
    BATTERY,
    CHARGE,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    MADE,
    MAINS,
    SOLAR,
    USE,
    Basis,
    is_power,
)
from controller.recordings.flows.evidence import is_signed, is_sunny, night_and_day, stops_for
from controller.recordings.hints import UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import answer


def settle_roles(accounts: list[Account], hours: Floats) -> list[Account]:
    """`hours` is the time of day of each hourly mean."""
    for settle in (_nameless, _consumption, _production, _direction):
        accounts = [settle(account, accounts, hours) for account in accounts]
    return accounts


def _nameless(account: Account, accounts: list[Account], hours: Floats) -> Account:
    others = {other.role for other in accounts if other.role != account.role}
    signed = any(is_signed(values) for values in (account.mean, account.channels[0].values))
    if account.role == MAINS:
        return replace(account, role=GRID if signed or others & {SOLAR, MADE} else LOAD)
    if account.role != BARE:
        return account
    alone = not others & {LOAD, USE, IMPORT, GRID} and all(
        other.shares_a_file(account) for other in accounts if other.role == BARE
    )
    means = night_and_day(account.hourly, hours)
    if alone and signed:
        return replace(account, role=GRID)
    if alone and means and means[0] > 0.02 * means[1] and not account.columns[0].likely:
        return replace(account, role=IMPORT)
    raise _which(account, "does not say what it is", LOAD, IMPORT, EXPORT, SOLAR, GRID, IGNORE)


def _consumption(account: Account, accounts: list[Account], hours: Floats) -> Account:
    if account.role != USE and (account.role, account.basis) != (LOAD, Basis.NAME):
        return account
    beside = {a.role: a for a in accounts if a is not account and a.shares_a_file(account)}
    if IMPORT in beside:
        return replace(account, role=LOAD)
    if account.role == USE and GRID not in beside and is_signed(account.mean):
        return replace(account, role=IMPORT if EXPORT in beside else GRID)
    outflows = [beside[role].mean for role in (EXPORT, MADE, SOLAR) if role in beside]
    outflows += [0 - beside[GRID].mean] if GRID in beside else []
    stops = stops_for(account.mean, outflows[0]) if outflows else None
    if stops and (account.role == USE or not beside.keys() & {GRID, BATTERY, CHARGE, DISCHARGE}):
        return replace(account, role=IMPORT)
    sun = beside.keys() & {SOLAR, MADE}
    if account.role == USE and sun and EXPORT in beside and stops is None:
        raise _which(account, "could be the load or the import", LOAD, IMPORT)
    if account.role == LOAD or sun or beside.keys() & {GRID, LOAD}:
        return replace(account, role=LOAD)
    if len([a for a in accounts if is_power(a.role)]) == 1 and is_sunny(account.hourly, hours):
        raise _which(account, "flows only by day", IMPORT, EXPORT, SOLAR)
    return replace(account, role=IMPORT)


def _production(account: Account, accounts: list[Account], hours: Floats) -> Account:
    """With no export, production for which import stops may be what the meter saw going out."""
    if account.role != MADE and (account.role, account.basis) != (SOLAR, Basis.NAME):
        return account
    found = {other.role: other for other in accounts}
    seen = found.keys() & {EXPORT, LOAD} or IMPORT not in found
    if seen or not stops_for(found[IMPORT].mean, account.mean):
        return replace(account, role=SOLAR)
    if account.role == MADE and account.shares_a_file(found[IMPORT]):
        return replace(account, role=EXPORT)
    if account.role == SOLAR and GRID in found:
        return account
    cause = "flows while nothing is imported, and there is no export, so it could be that"
    raise _which(account, cause + "; if it is solar, give the export's file too", EXPORT, SOLAR)


def _direction(account: Account, accounts: list[Account], hours: Floats) -> Account:
    """Whether a column is a flow in one direction, or a signed one in both."""
    roles = {other.role for other in accounts}
    below = any((channel.values < 0).any() for channel in account.channels)
    above = bool((account.mean > 0).any())
    if account.role == IMPORT and below:
        if EXPORT not in roles:
            return replace(account, role=GRID)
        return account if above else account.reverse()
    if account.role == GRID and not below and EXPORT in roles and IMPORT not in roles:
        return replace(account, role=IMPORT)
    if account.role == BATTERY and account.basis is Basis.OWNER and not is_signed(account.mean):
        charges = np.nansum(account.mean) >= 0
        return replace(
            account if charges else account.reverse(), role=CHARGE if charges else DISCHARGE
        )
    if (
        account.role in (CHARGE, DISCHARGE)
        and not {CHARGE, DISCHARGE} <= roles
        and is_signed(account.mean)
    ):
        return replace(account if account.role == CHARGE else account.reverse(), role=BATTERY)
    return account


def _which(account: Account, cause: str, *roles: str) -> UnclearError:
    return UnclearError(
        f"{account.path}: {account.names} {cause}",
        f"What is {account.names} in {account.path.name}?",
        (answer(role, account.columns) for role in roles),
    )
