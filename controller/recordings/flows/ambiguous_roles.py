"""Resolve ambiguous names from the values: is "consumption" the load, or the meter's import?"""

from dataclasses import replace

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import BATTERY_ROLES, ColumnRole, is_power
from controller.recordings.flows.load_shape import (
    is_signed,
    is_solar_shaped,
    night_and_day,
    stops_during_export,
)
from controller.recordings.hints import UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import answer

# Best first, the columns that show when power flows out.
_OUTFLOWS = (ColumnRole.EXPORT, ColumnRole.PRODUCTION, ColumnRole.SOLAR)
_GENERATION = {ColumnRole.SOLAR, ColumnRole.PRODUCTION}
_UNNAMED_CHOICES = (
    ColumnRole.LOAD,
    ColumnRole.IMPORT,
    ColumnRole.EXPORT,
    ColumnRole.SOLAR,
    ColumnRole.GRID,
    ColumnRole.IGNORE,
)


def resolve_roles(flows: list[MeasuredFlow], hours: Floats) -> list[MeasuredFlow]:
    """The flows with definite roles. `hours` is the local hour of each hourly mean."""
    for rule in (_unnamed_role, _consumption_role):
        flows = [replace(flow, role=rule(flow, flows, hours)) for flow in flows]
    flows = [replace(flow, role=_production_role(flow, flows)) for flow in flows]
    return [_with_direction(flow, {other.role for other in flows}) for flow in flows]


def _unnamed_role(flow: MeasuredFlow, flows: list[MeasuredFlow], hours: Floats) -> ColumnRole:
    """A lone "value" is the meter, if it is signed or flows at night."""
    others = {other.role for other in flows if other.role != flow.role}
    signed = any(is_signed(values) for values in (flow.mean, flow.channels[0].values))
    if flow.role == ColumnRole.MAINS:
        return ColumnRole.GRID if signed or others & _GENERATION else ColumnRole.LOAD
    if flow.role != ColumnRole.UNNAMED:
        return flow.role
    loads = {ColumnRole.LOAD, ColumnRole.CONSUMPTION, ColumnRole.IMPORT, ColumnRole.GRID}
    unnamed = (other for other in flows if other.role == ColumnRole.UNNAMED)
    alone = not others & loads and all(other.shares_a_file(flow) for other in unnamed)
    means = night_and_day(flow.hourly, hours)
    if alone and signed:
        return ColumnRole.GRID
    if alone and means and means[0] > 0.02 * means[1] and not flow.columns[0].likely_role:
        return ColumnRole.IMPORT
    raise _role_question(flow, "does not say what it is", *_UNNAMED_CHOICES)


def _consumption_role(flow: MeasuredFlow, flows: list[MeasuredFlow], hours: Floats) -> ColumnRole:
    """Consumption is import if it stops during export, and the load beside solar or a meter."""
    vague = flow.role == ColumnRole.CONSUMPTION
    if not (vague or flow.is_guessed(ColumnRole.LOAD)):
        return flow.role
    beside = {f.role: f for f in flows if f is not flow and f.shares_a_file(flow)}
    if ColumnRole.IMPORT in beside:
        return ColumnRole.LOAD
    if vague and ColumnRole.GRID not in beside and is_signed(flow.mean):
        return ColumnRole.IMPORT if ColumnRole.EXPORT in beside else ColumnRole.GRID
    outflows = [beside[role].mean for role in _OUTFLOWS if role in beside]
    outflows += [0 - beside[ColumnRole.GRID].mean] if ColumnRole.GRID in beside else []
    stops = stops_during_export(flow.mean, outflows[0]) if outflows else None
    if stops and (vague or not beside.keys() & {ColumnRole.GRID, *BATTERY_ROLES}):
        return ColumnRole.IMPORT
    sun = beside.keys() & _GENERATION
    if vague and sun and ColumnRole.EXPORT in beside and stops is None:
        raise _role_question(
            flow, "could be the load or the import", ColumnRole.LOAD, ColumnRole.IMPORT
        )
    if not vague or sun or beside.keys() & {ColumnRole.GRID, ColumnRole.LOAD}:
        return ColumnRole.LOAD
    if len([f for f in flows if is_power(f.role)]) == 1 and is_solar_shaped(flow.hourly, hours):
        raise _role_question(
            flow, "flows only by day", ColumnRole.IMPORT, ColumnRole.EXPORT, ColumnRole.SOLAR
        )
    return ColumnRole.IMPORT


def _production_role(flow: MeasuredFlow, flows: list[MeasuredFlow]) -> ColumnRole:
    """Production is solar, unless there is no export column and import stops whenever it flows."""
    vague = flow.role == ColumnRole.PRODUCTION
    if not (vague or flow.is_guessed(ColumnRole.SOLAR)):
        return flow.role
    found = {other.role: other for other in flows}
    seen = found.keys() & {ColumnRole.EXPORT, ColumnRole.LOAD} or ColumnRole.IMPORT not in found
    if seen or not stops_during_export(found[ColumnRole.IMPORT].mean, flow.mean):
        return ColumnRole.SOLAR
    if vague and flow.shares_a_file(found[ColumnRole.IMPORT]):
        return ColumnRole.EXPORT
    if not vague and ColumnRole.GRID in found:
        return ColumnRole.SOLAR
    cause = "flows while nothing is imported, and there is no export, so it could be that"
    cause += "; if it is solar, give the export's file too"
    raise _role_question(flow, cause, ColumnRole.EXPORT, ColumnRole.SOLAR)


def _with_direction(flow: MeasuredFlow, roles: set[ColumnRole]) -> MeasuredFlow:
    """Decide whether a column is one direction of a flow, or both directions with a sign."""
    below = any((channel.values < 0).any() for channel in flow.channels)
    if flow.role == ColumnRole.IMPORT and below:
        if ColumnRole.EXPORT not in roles:
            return replace(flow, role=ColumnRole.GRID)
        return flow if (flow.mean > 0).any() else flow.reverse()
    only_export = ColumnRole.EXPORT in roles and ColumnRole.IMPORT not in roles
    if flow.role == ColumnRole.GRID and not below and only_export:
        return replace(flow, role=ColumnRole.IMPORT)
    signed, directions = is_signed(flow.mean), {ColumnRole.CHARGE, ColumnRole.DISCHARGE}
    if flow.role == ColumnRole.BATTERY and flow.is_overridden and not signed:
        if np.nansum(flow.mean) >= 0:
            return replace(flow, role=ColumnRole.CHARGE)
        return replace(flow.reverse(), role=ColumnRole.DISCHARGE)
    if flow.role in directions and not directions <= roles and signed:
        return replace(
            flow if flow.role == ColumnRole.CHARGE else flow.reverse(), role=ColumnRole.BATTERY
        )
    return flow


def _role_question(flow: MeasuredFlow, cause: str, *roles: ColumnRole) -> UnclearError:
    return UnclearError(
        f"{flow.path}: {flow.names} {cause}",
        f"What is {flow.names} in {flow.path.name}?",
        (answer(role, flow.columns) for role in roles),
    )
