"""The energy of each flow that the files give, or that follows exactly from what they give."""

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import EXPORT, GRID, IMPORT, LOAD, SOLAR
from controller.recordings.flows.balance import Flows
from controller.recordings.power.accounts import Account
from controller.recordings.power.steps import Steps


def totals_kwh(
    accounts: list[Account], flows: Flows, steps: Steps
) -> tuple[dict[str, float], list[str]]:
    """By `load_kwh` and the like; and notes on files that overlap. A signed meter gives two."""
    amounts: dict[str, list[tuple[Account, Floats]]] = {}
    for account in sorted(accounts, key=lambda account: account.role == GRID):
        parts = {account.role: account.amount}
        if account.role == GRID:
            sent = account.negative_amount(steps)
            parts = {IMPORT: account.amount + sent, EXPORT: sent}
        for role, amount in parts.items():
            amounts.setdefault(role, []).append((account, amount))
    totals, notes = {}, []
    for role, ((first, amount), *later) in amounts.items():
        known = ~np.isnan(first.mean)
        for account, more in later:
            if (known & ~np.isnan(account.mean)).any():
                notes.append(f"Where {account.path} overlaps {first.path}, the latter is used.")
            amount = np.where(~known & ~np.isnan(account.mean), more, amount)
            known = known | ~np.isnan(account.mean)
        if role in (LOAD, SOLAR, IMPORT, EXPORT):
            totals[f"{role}h"] = float(amount.sum())
    if (
        flows.load is None
        and flows.solar is not None
        and flows.house_net is not None
        and flows.sees_export
    ):
        totals[f"{LOAD}h"] = float(np.nansum(flows.house_net + flows.solar)) * steps.step_s / 3600
    return totals, notes
