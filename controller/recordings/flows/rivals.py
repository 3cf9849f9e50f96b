"""Choose among columns for the same flow, and find which way a signed one runs."""

from functools import reduce
from itertools import islice, product

import numpy as np

from controller.arrays import Floats
from controller.recordings.cells.names import plain_role
from controller.recordings.columns import (
    BATTERY,
    CHARGE,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    SOLAR,
    Basis,
    is_power,
    listed,
    word_for,
)
from controller.recordings.flows.balance import hourly_flows
from controller.recordings.flows.evidence import night_and_day
from controller.recordings.hints import Answer, Hints, UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import answer, hints

_SIDES = {GRID: (IMPORT, EXPORT), BATTERY: (CHARGE, DISCHARGE)}
_ALIKE = 0.15  # two accounts of one flow differ by less than this share, hour by hour
_FITS = 0.15
_TRIES = 32


def one_of_each(accounts: list[Account], hours: Floats) -> list[Account]:
    """At most one account of each flow in each file, all with the right sign."""
    accounts = _without_repeats(accounts)
    contests: dict[object, list[Account]] = {}
    for account in accounts:
        contests.setdefault((account.role, account.path), []).append(account)
    tries = [
        _best_signs(_one_form(list(picked)))[0]
        for picked in islice(product(*contests.values()), _TRIES)
    ]
    if len(tries) > 1:
        tries = [_by_balance(tries, list(contests.values()))]
    _check_signs(tries[0], hours)
    return tries[0]


def _rank(account: Account) -> tuple[Basis, bool, bool]:
    plain = plain_role(account.columns[0].name) is not None
    return account.basis, plain, bool(np.nansum(np.abs(account.mean)))


def _without_repeats(accounts: list[Account]) -> list[Account]:
    """Less those that one in their file outranks, and the coarser or gappier of two that agree."""

    def merit(account: Account) -> tuple[object, ...]:
        channel, known = account.channels[0], (~np.isnan(account.mean)).mean()
        return *_rank(account), -channel.step_s, round(known, 2), channel.kind != "power"

    kept: list[Account] = []
    for account in sorted(accounts, key=merit, reverse=True):
        rivals = (k for k in kept if k.role == account.role and k.shares_a_file(account))
        if not any(_rank(rival) > _rank(account) or _agree(rival, account) for rival in rivals):
            kept.append(account)
    return [account for account in accounts if account in kept]


def _agree(one: Account, other: Account) -> bool:
    pair = np.array([one.hourly, other.hourly] if len(one.hourly) else [one.mean, other.mean])
    first, second = pair[:, ~np.isnan(pair).any(axis=0)]
    size = np.abs(first).sum()
    close = np.abs(first - second).sum() <= _ALIKE * size
    return bool(len(first) and close and abs((first - second).sum()) <= 0.03 * size)


def _one_form(accounts: list[Account]) -> list[Account]:
    """A file's flow both ways, either as one signed column or as a column for each direction."""
    for role, sides in _SIDES.items():
        for whole in [account for account in accounts if account.role == role]:
            parts = [a for a in accounts if a.role in sides and a.shares_a_file(whole)]
            enough = len(parts) == 2 and whole.basis <= max(part.basis for part in parts)
            accounts = [a for a in accounts if a not in ([whole] if enough else parts)]
    return accounts


def _unsigned(accounts: list[Account]) -> list[Account]:
    """Those for which nobody has said which way is positive."""
    return [a for a in accounts if a.role in _SIDES and a.basis is Basis.NAME][:4]


def _best_signs(accounts: list[Account]) -> tuple[list[Account], float]:
    """The signs that fit the balance clearly better than those written, and their misfit."""
    best, least = accounts, hourly_flows(accounts).misfit()
    if least is None:
        return accounts, np.inf
    open_ = _unsigned(accounts)
    for flips in islice(product((False, True), repeat=len(open_)), 1, None):
        flipped = [account for account, flip in zip(open_, flips, strict=True) if flip]
        tried = [account.reverse() if account in flipped else account for account in accounts]
        if _clearly_less(misfit := hourly_flows(tried).misfit() or 0, least):
            best, least = tried, misfit
    return best, least


def _clearly_less(misfit: float, other: float) -> bool:
    return misfit + 0.01 < 0.6 * other


def _by_balance(tries: list[list[Account]], contests: list[list[Account]]) -> list[Account]:
    """The only choice that fits the balance. If the rivals are just a check, none of them."""
    flows = hourly_flows(tries[0])
    whole = flows.load is not None and flows.solar is not None
    open_ = [rivals for rivals in contests if len(rivals) > 1]
    if whole and flows.net is not None and len(tries) < _TRIES:
        misfits = [hourly_flows(tried).misfit() or 0 for tried in tries]
        least, second = sorted(misfits)[:2]
        if (
            least < _FITS
            and _clearly_less(least, second)
            and all(is_power(r[0].role) for r in open_)
        ):
            return tries[misfits.index(least)]
    metered = (*_SIDES, *_SIDES[GRID], *_SIDES[BATTERY])
    needed = [rivals for rivals in open_ if not whole or rivals[0].role not in metered]
    if not needed:
        return [account for account in tries[0] if account.role not in metered]
    role, rivals = needed[0][0].role, needed[0]
    columns = [column for rival in rivals for column in rival.columns]
    choices = [Answer(rival.names, hints(role, rival.columns)) for rival in rivals[:20]]
    choices += [Answer("All of them, added up", hints(role, columns))] * is_power(role)
    word = word_for(role)
    raise UnclearError(
        f"{rivals[0].path}: the {word} could be any of {listed(c.name for c in columns)}",
        f"Which is the {word}?",
        choices,
        f"add --column {word}=NAME" + ", once for each if they add up" * is_power(role),
    )


def _check_signs(accounts: list[Account], hours: Floats) -> None:
    """Ask where the load depends on a sign that the balance does not show."""
    flows = hourly_flows(accounts)
    if flows.net is None or (flows.load is not None and flows.solar is not None):
        return
    for account in (
        a for a in _unsigned(accounts) if a.role == BATTERY and np.nansum(np.abs(a.mean))
    ):
        other = hourly_flows([a.reverse() if a is account else a for a in accounts]).misfit()
        if not _clearly_less(flows.misfit() or 0, other or 0):
            raise UnclearError(
                f"{account.path}: {account.names} could be positive when charging or discharging",
                f"What is {account.names}?",
                (answer(role, account.columns) for role in (BATTERY, DISCHARGE, IGNORE)),
            )
    meter = [account for account in accounts if account.role in (GRID, IMPORT, EXPORT)]
    means = night_and_day(flows.house_net if flows.house_net is not None else flows.net, hours)
    alone = not {LOAD, SOLAR} & {account.role for account in accounts}
    if alone and means and means[0] < 0 < means[1] and all(a.basis is Basis.NAME for a in meter):
        raise UnclearError(
            f"{meter[0].path}: as read, the home exports at night and imports by day, so check "
            "the time zone and the direction",
            "Does the home export at night?",
            [
                Answer("No, it is the other way round", swapped(meter)),
                Answer("Yes", as_read(meter)),
            ],
        )


def swapped(meter: list[Account]) -> Hints:
    """The hints that turn a meter round."""
    turned = {IMPORT: EXPORT, EXPORT: IMPORT}
    each = (
        hints(turned[a.role], a.columns)
        if a.role in turned
        else hints(a.role, a.columns, reverse=a.reversed == (a.columns[0].sign < 0))
        for a in meter
    )
    return reduce(Hints.merged, each)


def as_read(accounts: list[Account]) -> Hints:
    return reduce(Hints.merged, (hints(a.role, a.columns, reverse=a.reversed) for a in accounts))
