"""Decide which columns may be used, as what, and in which unit."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.recordings.cells.column_names import (
    is_native_column,
    meaning,
    names_a_device,
    says_power,
    words,
)
from controller.recordings.columns import (
    CHECK_ROLES,
    PRICE_ROLES,
    PRICE_UNITS,
    Column,
    ColumnRole,
    SourceFile,
    is_power,
    quote_names,
)
from controller.recordings.hints import Answer, Hints, UnclearError
from controller.recordings.roles import answers
from controller.recordings.roles.overrides import apply_column_flags, apply_unit_flags

_SURELY_W = 200  # no home draws that many kW
_MAX_PRICE_PER_KWH = 3  # a price that is mostly higher may well be in cents, or by the MWh


def select_columns(
    sources: list[SourceFile], hints: Hints
) -> tuple[list[Column], list[Column], list[str]]:
    """The usable columns, each with a role and a unit; the unused columns; and notes."""
    columns = [column for source in sources for column in _guess_from_siblings(source.columns)]
    columns, default = apply_unit_flags(apply_column_flags(_by_file_name(columns), hints), hints)
    named = {c.path for c in columns if c.is_overridden and c.role != ColumnRole.IGNORE}
    roles = {column.role for column in columns}
    used, unused = list[Column](), list[Column]()
    for column in columns:
        if column.role == ColumnRole.UNNAMED and column.path in named:
            column = replace(column, role=None)
        elif is_power(column.role) and not column.unit:
            column = replace(column, unit=column.read().unit or default, unit_assumed=True)
        (unused if column.role in (None, ColumnRole.IGNORE) else used).append(column)
    if not any(is_power(column.role) for column in used):
        raise unknown_load_error(sources[0].path, unused)
    used, notes = _in_watts(used)
    if {ColumnRole.LOAD, ColumnRole.SOLAR} <= roles:  # the meter is then not worth a question
        unused += [replace(c, role=ColumnRole.IGNORE) for c in used if _is_unitless_check(c)]
        used = [column for column in used if not _is_unitless_check(column)]
    for column in used:
        _require_unit(column)
    return used, unused, notes


def unknown_load_error(path: Path, columns: list[Column]) -> InputError:
    columns = [column for column in columns if not column.is_overridden]
    loads = (ColumnRole.LOAD, ColumnRole.IMPORT, ColumnRole.GRID)
    columns.sort(key=lambda c: (c.role == ColumnRole.IGNORE, c.likely_role not in loads))
    if not columns:
        return InputError(f"{path}: has no column of power or energy")
    distinct = list({column.alias or column.name: column for column in columns}.values())
    unit = " and --unit W, kW, Wh or kWh" if not all(column.unit for column in columns) else ""
    names = quote_names(column.name for column in columns)
    return UnclearError(
        f"{path}: cannot tell which is the home's load; it has {names}",
        "Which of these is so?",
        (
            Answer(f"{column.name} is {answers.LABELS[role]}", answers.hints(role, [column]))
            for column in distinct[:20]
            for role in (ColumnRole.LOAD, ColumnRole.IMPORT)
        ),
        f"add --column load=NAME (or grid=, import=, export=, solar=){unit}",
    )


def _guess_from_siblings(columns: list[Column]) -> list[Column]:
    """Decide the roles that depend on which other columns the file has."""
    columns = _expand_routes(columns)
    flows = {column.role for column in columns if is_power(column.role)} - {ColumnRole.UNNAMED}
    if flows:  # beside nothing but "returned energy", "energy" is what came in
        role = ColumnRole.CONSUMPTION if flows == {ColumnRole.EXPORT} else None
        return [replace(c, role=role) if c.role == ColumnRole.UNNAMED else c for c in columns]
    left = [column for column in columns if column.role != ColumnRole.IGNORE]
    measured = [column for column in left if column.unit and not column.changes_only]
    if (
        len(measured) == 1
        and measured[0].likely_role == ColumnRole.LOAD
        and not names_a_device(measured[0].name)
    ):
        # A lone "consumption", among words like an address or a meter's number.
        return [replace(c, role=ColumnRole.CONSUMPTION) if c is measured[0] else c for c in columns]
    families = {meaning(column.name).family for column in left}
    if len(left) == 3 and len(families) == 1 and families.pop().startswith("phase"):
        # The three phases of some meter, whatever it is called.
        phase = partial(replace, role=ColumnRole.UNNAMED, likely_role=ColumnRole.GRID)
        return [c if c.role or c.likely_role else phase(c) for c in columns]
    if not left and len(priced := [c for c in columns if c.likely_role == ColumnRole.SPOT]) == 1:
        return [replace(c, role=ColumnRole.SPOT) if c is priced[0] else c for c in columns]
    return columns


def _expand_routes(columns: list[Column]) -> list[Column]:
    """Count a flow like "solar to battery" at each of its ends that has no column of its own.

    Such flows are summed to the whole solar or load only if the two main ones are there.
    """
    routes = {column.route for column in columns}
    given = {column.role for column in columns}
    if not {(ColumnRole.SOLAR, ColumnRole.LOAD), (ColumnRole.SOLAR, ColumnRole.EXPORT)} <= routes:
        given.add(ColumnRole.SOLAR)
    if not {(ColumnRole.SOLAR, ColumnRole.LOAD), (ColumnRole.IMPORT, ColumnRole.LOAD)} <= routes:
        given.add(ColumnRole.LOAD)
    return [
        replace(column, role=role, meter=f"routes {column.unit}") if column.route else column
        for column in columns
        for role in [end for end in column.route or () if end not in given] or [ColumnRole.IGNORE]
    ]


def _by_file_name(columns: list[Column]) -> list[Column]:
    """Give unnamed columns their roles from the words in which their files' names differ."""
    bare = {column.path for column in columns if column.role == ColumnRole.UNNAMED}
    spelled = {path: words(re.sub(r"\d{2,}|\..*", " ", path.name)) for path in bare}
    if len(set(spelled.values())) < 2:
        return columns
    shared = set.intersection(*map(set, spelled.values()))
    renamed = []
    for column in columns:
        if column.role == ColumnRole.UNNAMED:
            named = meaning(" ".join(w for w in spelled[column.path] if w not in shared))
            role = named.role if named.is_flow and named.role else ColumnRole.UNNAMED
            column = replace(column, role=role, alias=column.path.name)
        renamed.append(column)
    changed = any(new.role != old.role for new, old in zip(renamed, columns, strict=True))
    return renamed if changed else columns


def _in_watts(columns: list[Column]) -> tuple[list[Column], list[str]]:
    """Take a file's unitless power to be in W, if some of it is far too large for kW."""
    unitless = {id(c) for c in columns if is_power(c.role) and not c.unit and says_power(c.name)}
    sizes = ((c.path, np.nan_to_num(np.abs(c.read().values))) for c in columns if id(c) in unitless)
    paths = {path for path, size in sizes if np.quantile(size, 0.9) > _SURELY_W}
    columns = [
        replace(c, unit="W") if id(c) in unitless and c.path in paths else c for c in columns
    ]
    return columns, ["Power that has no unit is taken to be in W, from its size."] * bool(paths)


def _is_unitless_check(column: Column) -> bool:
    return column.role in CHECK_ROLES and not column.unit and not column.is_overridden


def _require_unit(column: Column) -> None:
    cause, name = f"{column.path}: the unit of {column.name!r} is unknown", column.name
    if is_power(column.role) and column.unit in (None, *PRICE_UNITS):
        prefix = f"{name}=" if column.changes_only or column.unit else ""  # entities differ in unit
        units = ("W", "kW", "Wh", "kWh")
        choices = (Answer(unit, Hints(units=(prefix + unit,))) for unit in units)
        advice = None if prefix else "add --unit W, kW, Wh or kWh"
        raise UnclearError(cause, f"What is the unit of {name}?", choices, advice)
    priced = column.role in PRICE_ROLES and not is_native_column(name)
    if priced and column.unit not in PRICE_UNITS:
        values = np.nan_to_num(np.abs(column.read().values))
        if np.quantile(values, 0.75) > _MAX_PRICE_PER_KWH:
            labels = ("By the kWh", "In cents by the kWh", "By the MWh")
            pairs = zip(labels, PRICE_UNITS, strict=True)
            choices = (Answer(label, Hints(units=(f"{name}={unit}",))) for label, unit in pairs)
            raise UnclearError(cause, f"How is {name} priced?", choices)
