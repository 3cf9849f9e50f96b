"""Decide which columns may be used, as what, and in which unit."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.recordings.cells import names
from controller.recordings.columns import (
    BARE,
    CHECK_ROLES,
    EXPORT,
    EXPORT_SPOT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    PRICE_UNITS,
    SOLAR,
    SPOT,
    USE,
    Basis,
    Column,
    Source,
    is_power,
    listed,
)
from controller.recordings.hints import Answer, Hints, UnclearError
from controller.recordings.roles import answers
from controller.recordings.roles.naming import with_roles, with_units

_SURELY_W = 200  # no home draws that many kW
_DEAREST_PER_KWH = 3  # a price that is mostly higher may well be in cents, or by the MWh


def choose(sources: list[Source], hints: Hints) -> tuple[list[Column], list[Column], list[str]]:
    """The columns that may be used, each with its role and unit; the others; and notes."""
    columns = [column for source in sources for column in _guessed(source.columns)]
    columns, default = with_units(with_roles(_by_file_name(columns), hints), hints)
    named = {
        column.path for column in columns if column.basis is Basis.OWNER and column.role != IGNORE
    }
    roles = {column.role for column in columns}
    used, unused = list[Column](), list[Column]()
    for column in columns:
        if column.role == BARE and column.path in named:
            column = replace(column, role=None)
        elif is_power(column.role) and not column.unit:
            column = replace(column, unit=column.read().unit or default, unit_assumed=True)
        (unused if column.role in (None, IGNORE) else used).append(column)
    if not any(is_power(column.role) for column in used):
        raise cannot_tell(sources[0].path, unused)
    used, notes = _in_watts(used)
    if {LOAD, SOLAR} <= roles:  # the meter is then only a check, and not worth a question
        unused += [replace(c, role=IGNORE) for c in used if _unitless_extra(c)]
        used = [column for column in used if not _unitless_extra(column)]
    for column in used:
        _require_unit(column)
    return used, unused, notes


def cannot_tell(path: Path, columns: list[Column]) -> InputError:
    columns = [column for column in columns if column.basis is not Basis.OWNER]
    columns = sorted(
        columns, key=lambda c: (c.role == IGNORE, c.likely not in (LOAD, IMPORT, GRID))
    )
    if not columns:
        return InputError(f"{path}: has no column of power or energy")
    distinct = list({column.handle or column.name: column for column in columns}.values())
    unit = " and --unit W, kW, Wh or kWh" if not all(column.unit for column in columns) else ""
    return UnclearError(
        f"{path}: cannot tell which is the home's load; it has {listed(c.name for c in columns)}",
        "Which of these is so?",
        (
            Answer(f"{column.name} is {answers.LABELS[role]}", answers.hints(role, [column]))
            for column in distinct[:20]
            for role in (LOAD, IMPORT)
        ),
        f"add --column load=NAME (or grid=, import=, export=, solar=){unit}",
    )


def _guessed(columns: list[Column]) -> list[Column]:
    """Settle the names that mean one thing or another by what else their file has."""
    columns = _routed(columns)
    flows = {column.role for column in columns if is_power(column.role)} - {BARE}
    if flows:  # beside nothing but "returned energy", "energy" is what came in
        role = USE if flows == {EXPORT} else None
        return [replace(c, role=role) if c.role == BARE else c for c in columns]
    left = [column for column in columns if column.role != IGNORE]
    measured = [column for column in left if column.unit and not column.on_change]
    if (
        len(measured) == 1
        and measured[0].likely == LOAD
        and not names.names_a_device(measured[0].name)
    ):
        # A lone "consumption", among words like an address or a meter's number.
        return [replace(c, role=USE) if c is measured[0] else c for c in columns]
    families = {names.meaning(column.name).family for column in left}
    if len(left) == 3 and len(families) == 1 and families.pop().startswith("phase"):
        # The three phases of some meter, whatever it is called.
        return [c if c.role or c.likely else replace(c, role=BARE, likely=GRID) for c in columns]
    if not left and len(priced := [c for c in columns if c.likely == SPOT]) == 1:
        return [replace(c, role=SPOT) if c is priced[0] else c for c in columns]
    return columns


def _routed(columns: list[Column]) -> list[Column]:
    """A flow like "solar to battery" counts at each end that has no column of its own.

    The routes make up all the solar or all the load only if those that every home has are there.
    """
    routes = {column.route for column in columns}
    given = {column.role for column in columns}
    given |= set() if {(SOLAR, LOAD), (SOLAR, EXPORT)} <= routes else {SOLAR}
    given |= set() if {(SOLAR, LOAD), (IMPORT, LOAD)} <= routes else {LOAD}
    return [
        replace(column, role=role, meter=f"routes {column.unit}") if column.route else column
        for column in columns
        for role in [end for end in column.route or () if end not in given] or [IGNORE]
    ]


def _by_file_name(columns: list[Column]) -> list[Column]:
    """Files with a nameless column each are told apart by the words that differ in their names."""
    bare = {column.path for column in columns if column.role == BARE}
    spelled = {path: names.words(re.sub(r"\d{2,}|\..*", " ", path.name)) for path in bare}
    if len(set(spelled.values())) < 2:
        return columns
    shared = set.intersection(*map(set, spelled.values()))
    told = []
    for column in columns:
        if column.role == BARE:
            said = names.meaning(" ".join(w for w in spelled[column.path] if w not in shared))
            role = said.role if said.is_flow and said.role else BARE
            column = replace(column, role=role, handle=column.path.name)
        told.append(column)
    return told if any(a.role != b.role for a, b in zip(told, columns, strict=True)) else columns


def _in_watts(columns: list[Column]) -> tuple[list[Column], list[str]]:
    """Power with no unit is in W if any of it in the file is far too much for kW."""
    open_ = {id(c) for c in columns if is_power(c.role) and not c.unit and names.says_power(c.name)}
    sizes = ((c.path, np.nan_to_num(np.abs(c.read().values))) for c in columns if id(c) in open_)
    paths = {path for path, size in sizes if np.quantile(size, 0.9) > _SURELY_W}
    columns = [replace(c, unit="W") if id(c) in open_ and c.path in paths else c for c in columns]
    return columns, ["Power that has no unit is taken to be in W, from its size."] * bool(paths)


def _unitless_extra(column: Column) -> bool:
    return column.role in CHECK_ROLES and not column.unit and column.basis is not Basis.OWNER


def _require_unit(column: Column) -> None:
    cause, name = f"{column.path}: the unit of {column.name!r} is unknown", column.name
    if is_power(column.role) and column.unit in (None, *PRICE_UNITS):
        prefix = f"{name}=" if column.on_change or column.unit else ""  # entities differ in unit
        units = ("W", "kW", "Wh", "kWh")
        choices = (Answer(unit, Hints(units=(prefix + unit,))) for unit in units)
        advice = None if prefix else "add --unit W, kW, Wh or kWh"
        raise UnclearError(cause, f"What is the unit of {name}?", choices, advice)
    priced = column.role in (SPOT, EXPORT_SPOT) and not names.is_plain(name)
    if priced and column.unit not in PRICE_UNITS:
        values = np.nan_to_num(np.abs(column.read().values))
        if np.quantile(values, 0.75) > _DEAREST_PER_KWH:
            labels = ("By the kWh", "In cents by the kWh", "By the MWh")
            pairs = zip(labels, PRICE_UNITS, strict=True)
            choices = (Answer(label, Hints(units=(f"{name}={unit}",))) for label, unit in pairs)
            raise UnclearError(cause, f"How is {name} priced?", choices)
