"""Find which way a signed column runs, from the balance or else from the owner."""

from functools import reduce
from itertools import islice, product

from controller.arrays import Floats
from controller.recordings.columns import (
    BATTERY,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    METER_ROLES,
    Basis,
)
from controller.recordings.flows.balance import hourly_flows
from controller.recordings.flows.evidence import night_and_day
from controller.recordings.hints import Answer, Hints, UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import answer, hints


def _unsigned(accounts: list[Account]) -> list[Account]:
    """Those for which nobody has said which way is positive."""
    return [a for a in accounts if a.role in (GRID, BATTERY) and a.basis is Basis.NAME][:4]


def best_signs(accounts: list[Account]) -> list[Account]:
    """The signs that fit the balance clearly better than those written."""
    best, least = accounts, hourly_flows(accounts).misfit()
    if least is None:
        return accounts
    open_ = _unsigned(accounts)
    for flips in islice(product((False, True), repeat=len(open_)), 1, None):
        flipped = [account for account, flip in zip(open_, flips, strict=True) if flip]
        tried = [account.reverse() if account in flipped else account for account in accounts]
        if clearly_less(misfit := hourly_flows(tried).misfit() or 0, least):
            best, least = tried, misfit
    return best


def clearly_less(misfit: float, other: float) -> bool:
    return misfit + 0.01 < 0.6 * other


def check_signs(accounts: list[Account], hours: Floats) -> None:
    """Ask where the load depends on a sign that the balance does not show."""
    flows = hourly_flows(accounts)
    if flows.net is None or flows.gives_home:
        return
    for account in (a for a in _unsigned(accounts) if a.role == BATTERY and a.ever_flows):
        other = hourly_flows([a.reverse() if a is account else a for a in accounts]).misfit()
        if not clearly_less(flows.misfit() or 0, other or 0):
            raise UnclearError(
                f"{account.path}: {account.names} could be positive when charging or discharging",
                f"What is {account.names}?",
                (answer(role, account.columns) for role in (BATTERY, DISCHARGE, IGNORE)),
            )
    meter = [account for account in accounts if account.role in METER_ROLES]
    means = night_and_day(flows.net, hours)
    guessed = flows.load is None and all(account.basis is Basis.NAME for account in meter)
    if guessed and means and means[0] < 0 < means[1]:
        raise UnclearError(
            f"{meter[0].path}: as read, the home exports at night and imports by day, so check "
            "the time zone and the direction",
            "Does the home export at night?",
            [
                Answer("No, it is the other way round", swapped(meter)),
                Answer("Yes", _as_read(meter)),
            ],
        )


def swapped(meter: list[Account]) -> Hints:
    """The hints that turn a meter round."""
    turned = {IMPORT: EXPORT, EXPORT: IMPORT}
    each = (
        hints(turned[a.role], a.columns)
        if a.role in turned
        else hints(a.role, a.columns, reverse=not a.is_turned(a.columns[0]))
        for a in meter
    )
    return reduce(Hints.merged, each)


def _as_read(accounts: list[Account]) -> Hints:
    return reduce(Hints.merged, (hints(a.role, a.columns, reverse=a.reversed) for a in accounts))
