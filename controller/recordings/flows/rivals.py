"""Choose among columns for the same flow."""

from itertools import combinations, islice, product

import numpy as np

from controller.recordings.cells.names import is_plain
from controller.recordings.columns import (
    BATTERY,
    CHARGE,
    CHECK_ROLES,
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
from controller.recordings.flows.signs import best_signs, clearly_less
from controller.recordings.hints import Answer, UnclearError
from controller.recordings.power.accounts import Account
from controller.recordings.roles.answers import hints

_SIDES = {GRID: (IMPORT, EXPORT), BATTERY: (CHARGE, DISCHARGE)}
_ALIKE = 0.15  # two accounts of one flow differ by less than this share, hour by hour
_FITS = 0.15
_TRIES = 32


def one_of_each(accounts: list[Account]) -> list[Account]:
    """At most one account of each flow in each file, all with the right sign."""
    accounts = _without_repeats(accounts)
    contests: dict[object, list[Account]] = {}
    for account in accounts:
        contests.setdefault((account.role, account.path), []).append(account)
    tries = [
        best_signs(_one_form(list(picked)))
        for picked in islice(product(*contests.values()), _TRIES)
    ]
    if len(tries) > 1:
        tries = [_by_balance(tries, list(contests.values()))]
    for one, other in combinations(tries[0], 2):
        if (
            one.role == other.role
            and one.role in (LOAD, SOLAR, IMPORT, EXPORT)
            and _differ(one, other)
        ):
            raise _which_file(one, other)
    return _without_stuck_meter(tries[0])


def _differ(one: Account, other: Account) -> bool:
    """Whether two files' accounts of the same days are of different things, like two inverters."""
    both = ~np.isnan(one.hourly + other.hourly)
    shorter = min((~np.isnan(account.hourly)).sum() for account in (one, other))
    first_kwh, second_kwh = one.hourly[both].sum(), other.hourly[both].sum()
    apart = abs(first_kwh - second_kwh) > _ALIKE * max(first_kwh, second_kwh)
    return bool(apart and both.sum() >= max(shorter / 2, 12))


def _which_file(one: Account, other: Account) -> UnclearError:
    word = word_for(one.role)
    choices = [Answer("Both, added up", hints(one.role, one.columns + other.columns))]
    choices += [
        Answer(f"Only {a.names}", hints(IGNORE, b.columns)) for a, b in ((one, other), (other, one))
    ]
    return UnclearError(
        f"{other.path}: {other.names} differs from {one.names} of {one.path} on the same days",
        f"Which is the {word}?",
        choices,
    )


def _without_stuck_meter(accounts: list[Account]) -> list[Account]:
    """A meter that shows one value for days is no check on a load and solar that are given."""
    flows = hourly_flows(accounts)
    if not flows.gives_home or flows.net is None or len(flows.net) < 24:
        return accounts
    stuck = np.fmin.reduce(flows.net) == np.fmax.reduce(flows.net) and (flows.misfit() or 0) > _FITS
    return [account for account in accounts if not (stuck and account.role in CHECK_ROLES)]


def _rank(account: Account) -> tuple[Basis, bool, bool]:
    plain = is_plain(account.columns[0].name)
    return account.basis, plain, account.ever_flows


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


def _by_balance(tries: list[list[Account]], contests: list[list[Account]]) -> list[Account]:
    """The only choice that fits the balance. If the rivals are just a check, none of them."""
    flows = hourly_flows(tries[0])
    open_ = [rivals for rivals in contests if len(rivals) > 1]
    if flows.gives_home and flows.net is not None and len(tries) < _TRIES:
        misfits = [hourly_flows(tried).misfit() or 0 for tried in tries]
        least, second = sorted(misfits)[:2]
        if (
            least < _FITS
            and clearly_less(least, second)
            and all(is_power(r[0].role) for r in open_)
        ):
            return tries[misfits.index(least)]
    needed = [
        rivals for rivals in open_ if not flows.gives_home or rivals[0].role not in CHECK_ROLES
    ]
    if not needed:
        return [account for account in tries[0] if account.role not in CHECK_ROLES]
    role, rivals = needed[0][0].role, needed[0]
    columns = [column for rival in rivals for column in rival.columns]
    choices = [Answer(rival.names, hints(role, rival.columns)) for rival in rivals[:20]]
    choices += [Answer("All of them, added up", hints(role, columns))] * is_power(role)
    if role == IMPORT and len(rivals) == 2:
        for one, other in (rivals, rivals[::-1]):
            both = hints(IMPORT, one.columns).merged(hints(EXPORT, other.columns))
            choices.append(Answer(f"{one.names}, and {other.names} is the export", both))
    word = word_for(role)
    raise UnclearError(
        f"{rivals[0].path}: the {word} could be any of {listed(c.name for c in columns)}",
        f"Which is the {word}?",
        choices,
        f"add --column {word}=NAME" + ", once for each if they add up" * is_power(role),
    )
