"""Resolve ambiguous names from the values: is "consumption" the load, or the meter's import?"""

from dataclasses import replace

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import BATTERY_ROLES, Role, is_power
from controller.recordings.flows.load_shape import (
    is_signed,
    is_solar_shaped,
    night_and_day,
    stops_during_export,
)
from controller.recordings.hints import UnclearError
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.roles.answers import answer

_GENERATION = {Role.SOLAR, Role.PRODUCTION}
_OUTFLOWS = (Role.EXPORT, Role.PRODUCTION, Role.SOLAR)  # by how directly each shows export
_UNNAMED_CHOICES = (Role.LOAD, Role.IMPORT, Role.EXPORT, Role.SOLAR, Role.GRID, Role.IGNORE)


def resolve_roles(flows: list[MeasuredFlow], hours: Floats) -> list[MeasuredFlow]:
    """The flows with definite roles. `hours` is the local hour of each hourly mean."""
    for rule in (_unnamed_role, _consumption_role):
        flows = [replace(flow, role=rule(flow, flows, hours)) for flow in flows]
    flows = [replace(flow, role=_production_role(flow, flows)) for flow in flows]
    return [_with_direction(flow, {other.role for other in flows}) for flow in flows]


def _unnamed_role(flow: MeasuredFlow, flows: list[MeasuredFlow], hours: Floats) -> Role:
    """A lone "value" is the meter, if it is signed or flows at night."""
    others = {other.role for other in flows if other.role != flow.role}
    signed = any(is_signed(values) for values in (flow.mean, flow.channels[0].values))
    if flow.role == Role.MAINS:
        return Role.GRID if signed or others & _GENERATION else Role.LOAD
    if flow.role != Role.UNNAMED:
        return flow.role
    alone = not others & {Role.LOAD, Role.CONSUMPTION, Role.IMPORT, Role.GRID} and all(
        other.shares_a_file(flow) for other in flows if other.role == Role.UNNAMED
    )
    means = night_and_day(flow.hourly, hours)
    if alone and signed:
        return Role.GRID
    if alone and means and means[0] > 0.02 * means[1] and not flow.columns[0].likely_role:
        return Role.IMPORT
    raise _role_question(flow, "does not say what it is", *_UNNAMED_CHOICES)


def _consumption_role(flow: MeasuredFlow, flows: list[MeasuredFlow], hours: Floats) -> Role:
    """Consumption is import if it stops during export, and the load beside solar or a meter."""
    vague = flow.role == Role.CONSUMPTION
    if not (vague or flow.is_guessed(Role.LOAD)):
        return flow.role
    beside = {f.role: f for f in flows if f is not flow and f.shares_a_file(flow)}
    if Role.IMPORT in beside:
        return Role.LOAD
    if vague and Role.GRID not in beside and is_signed(flow.mean):
        return Role.IMPORT if Role.EXPORT in beside else Role.GRID
    outflows = [beside[role].mean for role in _OUTFLOWS if role in beside]
    outflows += [0 - beside[Role.GRID].mean] if Role.GRID in beside else []
    stops = stops_during_export(flow.mean, outflows[0]) if outflows else None
    if stops and (vague or not beside.keys() & {Role.GRID, *BATTERY_ROLES}):
        return Role.IMPORT
    sun = beside.keys() & _GENERATION
    if vague and sun and Role.EXPORT in beside and stops is None:
        raise _role_question(flow, "could be the load or the import", Role.LOAD, Role.IMPORT)
    if not vague or sun or beside.keys() & {Role.GRID, Role.LOAD}:
        return Role.LOAD
    if len([f for f in flows if is_power(f.role)]) == 1 and is_solar_shaped(flow.hourly, hours):
        raise _role_question(flow, "flows only by day", Role.IMPORT, Role.EXPORT, Role.SOLAR)
    return Role.IMPORT


def _production_role(flow: MeasuredFlow, flows: list[MeasuredFlow]) -> Role:
    """Production is solar, unless there is no export column and import stops whenever it flows."""
    vague = flow.role == Role.PRODUCTION
    if not (vague or flow.is_guessed(Role.SOLAR)):
        return flow.role
    found = {other.role: other for other in flows}
    seen = found.keys() & {Role.EXPORT, Role.LOAD} or Role.IMPORT not in found
    if seen or not stops_during_export(found[Role.IMPORT].mean, flow.mean):
        return Role.SOLAR
    if vague and flow.shares_a_file(found[Role.IMPORT]):
        return Role.EXPORT
    if not vague and Role.GRID in found:
        return Role.SOLAR
    cause = "flows while nothing is imported, and there is no export, so it could be that"
    cause += "; if it is solar, give the export's file too"
    raise _role_question(flow, cause, Role.EXPORT, Role.SOLAR)


def _with_direction(flow: MeasuredFlow, roles: set[Role]) -> MeasuredFlow:
    """Decide whether a column is one direction of a flow, or both directions with a sign."""
    below = any((channel.values < 0).any() for channel in flow.channels)
    if flow.role == Role.IMPORT and below:
        if Role.EXPORT not in roles:
            return replace(flow, role=Role.GRID)
        return flow if (flow.mean > 0).any() else flow.reverse()
    if flow.role == Role.GRID and not below and Role.EXPORT in roles and Role.IMPORT not in roles:
        return replace(flow, role=Role.IMPORT)
    signed, directions = is_signed(flow.mean), {Role.CHARGE, Role.DISCHARGE}
    if flow.role == Role.BATTERY and flow.is_overridden and not signed:
        if np.nansum(flow.mean) >= 0:
            return replace(flow, role=Role.CHARGE)
        return replace(flow.reverse(), role=Role.DISCHARGE)
    if flow.role in directions and not directions <= roles and signed:
        return replace(flow if flow.role == Role.CHARGE else flow.reverse(), role=Role.BATTERY)
    return flow


def _role_question(flow: MeasuredFlow, cause: str, *roles: Role) -> UnclearError:
    return UnclearError(
        f"{flow.path}: {flow.names} {cause}",
        f"What is {flow.names} in {flow.path.name}?",
        (answer(role, flow.columns) for role in roles),
    )
