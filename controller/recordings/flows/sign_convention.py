"""Find which direction is positive in a signed column, from the balance or else by asking."""

from functools import reduce
from itertools import islice, product

from controller.arrays import Floats
from controller.recordings.columns import METER_ROLES, ColumnRole
from controller.recordings.flows.balance import hourly_balance
from controller.recordings.flows.load_shape import night_and_day
from controller.recordings.hints import Answer, Hints, UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import answer, hints


def _with_unknown_sign(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """Up to four signed flows whose convention neither the format nor the owner gives."""
    return [flow for flow in flows if flow.is_guessed(ColumnRole.GRID, ColumnRole.BATTERY)][:4]


def best_signs(flows: list[MeasuredFlow]) -> list[MeasuredFlow]:
    """The flows, reversed wherever that fits the balance clearly better."""
    best, least = flows, hourly_balance(flows).imbalance()
    if least is None:
        return flows
    unknown = _with_unknown_sign(flows)
    for flips in islice(product((False, True), repeat=len(unknown)), 1, None):
        flipped = [flow for flow, flip in zip(unknown, flips, strict=True) if flip]
        tried = [flow.reverse() if flow in flipped else flow for flow in flows]
        if clearly_less(imbalance := hourly_balance(tried).imbalance() or 0, least):
            best, least = tried, imbalance
    return best


def clearly_less(imbalance: float, other: float) -> bool:
    return imbalance + 0.01 < 0.6 * other


def check_signs(flows: list[MeasuredFlow], hours: Floats) -> None:
    """Ask where the load depends on a sign that the balance does not show."""
    balance = hourly_balance(flows)
    if balance.net is None or balance.has_load_and_solar:
        return
    batteries = (flow for flow in _with_unknown_sign(flows) if flow.role == ColumnRole.BATTERY)
    for flow in (battery for battery in batteries if battery.is_nonzero):
        other = hourly_balance([f.reverse() if f is flow else f for f in flows]).imbalance()
        if not clearly_less(balance.imbalance() or 0, other or 0):
            roles = ColumnRole.BATTERY, ColumnRole.DISCHARGE, ColumnRole.IGNORE
            raise UnclearError(
                f"{flow.path}: {flow.names} could be positive when charging or discharging",
                f"What is {flow.names}?",
                (answer(role, flow.columns) for role in roles),
            )
    meter = [flow for flow in flows if flow.role in METER_ROLES]
    means = night_and_day(balance.net, hours)
    guessed = balance.load is None and all(flow.is_guessed(*METER_ROLES) for flow in meter)
    if guessed and means and means[0] < 0 < means[1]:
        raise UnclearError(
            f"{meter[0].path}: as read, the home exports at night and imports by day, so check "
            "the time zone and the direction",
            "Does the home export at night?",
            [
                Answer("No, it is the other way round", reversing_hints(meter)),
                Answer("Yes", _confirming_hints(meter)),
            ],
        )


def reversing_hints(meter: list[MeasuredFlow]) -> Hints:
    """The --column flags that reverse a meter or a battery."""
    flipped = {ColumnRole.IMPORT: ColumnRole.EXPORT, ColumnRole.EXPORT: ColumnRole.IMPORT}
    each = (
        hints(flipped[f.role], f.columns)
        if f.role in flipped
        else hints(f.role, f.columns, reverse=not f.is_reversed(f.columns[0]))
        for f in meter
    )
    return reduce(Hints.merged, each)


def _confirming_hints(flows: list[MeasuredFlow]) -> Hints:
    return reduce(Hints.merged, (hints(f.role, f.columns, reverse=f.reversed) for f in flows))
