"""Decide which columns are used, as what, and in which unit."""

from dataclasses import replace

from controller.config.table import suggest
from controller.errors import InputError
from controller.recordings import names
from controller.recordings.columns import (
    BATTERY,
    EXPORT,
    GRID,
    IMPORT,
    LOAD,
    SOLAR,
    UNITS,
    Column,
    Source,
)
from controller.recordings.hints import Hints

_METERED = (IMPORT, EXPORT, GRID, BATTERY)
_IGNORE = "ignore"
# As --column spells them.
ROLES = {role.rpartition("_")[0]: role for role in (*names.PLAIN, *_METERED)} | {_IGNORE: _IGNORE}
_NAMED = "named by the owner"


def choose(sources: list[Source], hints: Hints) -> tuple[list[Column], list[Column]]:
    """The columns that are used, each with its role and unit, and the others."""
    columns = [column for source in sources for column in _guessed(source)]
    columns = _with_units(_with_roles(columns, hints), hints)
    has_load = any(column.role == LOAD for column in columns)
    roles = {column.role for column in columns}
    used: list[Column] = []
    unused: list[Column] = []
    for column in columns:
        spare = column.meter != _NAMED and (
            (column.role == GRID and {IMPORT, EXPORT} <= roles)
            or (has_load and column.role in _METERED and _doubt(column, columns))
        )
        (unused if spare or column.role in (None, _IGNORE) else used).append(column)
    if not {LOAD, IMPORT, GRID} & roles and (unused or not used):
        found = _listed(unused) or "no column of numbers"
        unit = " and --unit W, kW, Wh or kWh" if not all(c.unit for c in unused) else ""
        raise InputError(
            f"{sources[0].path}: cannot tell which is the home's load; it has {found}. "
            f"Add --column load=NAME (or grid=, import=, export=, solar=){unit}"
        )
    for column in used:
        if doubt := _doubt(column, used):
            raise InputError(f"{column.path}: {doubt}")
    return used, unused


def _guessed(source: Source) -> list[Column]:
    """Settle the names that mean one thing or another by what else the file has."""
    roles = {column.role for column in source.columns}
    beside_meter = bool(roles & {IMPORT, GRID}) or (SOLAR in roles and EXPORT not in roles)
    use = None if LOAD in roles else LOAD if beside_meter else IMPORT
    if {names.USE, SOLAR, EXPORT} <= roles and not beside_meter and use:
        use = None  # with solar and export beside it, it could well be either
    columns = [replace(c, role=use) if c.role == names.USE else c for c in source.columns]
    if len(columns) == 1 and not columns[0].role and names.is_bare(columns[0].name):
        values = columns[0].read().values
        if (values < 0).any() and (values > 0).any():
            return [replace(columns[0], role=GRID)]
    return columns


def _with_roles(columns: list[Column], hints: Hints) -> list[Column]:
    named: dict[int, Column] = {}
    for hint in hints.columns:
        word, _, name = hint.partition("=")
        if not name:
            raise InputError(f"--column {hint}: expected ROLE=NAME, like load=sensor.house")
        if (role := ROLES.get(word.lower())) is None:
            raise InputError(f"--column {hint}: no role {word!r}{suggest(word, list(ROLES))}")
        for place in _matching(columns, name.removeprefix("-"), f"--column {hint}"):
            sign = -1 if name.startswith("-") else 1
            named[place] = replace(columns[place], role=role, sign=sign, meter=_NAMED)
    taken = {(column.path, column.role) for column in named.values()}
    return [
        named.get(place) or (replace(c, role=None) if (c.path, c.role) in taken else c)
        for place, c in enumerate(columns)
    ]


def _with_units(columns: list[Column], hints: Hints) -> list[Column]:
    columns, default = list(columns), None
    for hint in hints.units:
        name, _, spelled = hint.rpartition("=")
        if (unit := names.as_unit(spelled)) is None:
            raise InputError(f"--unit {hint}: expected one of {', '.join(UNITS)}")
        for place in _matching(columns, name, f"--unit {hint}") if name else ():
            columns[place] = replace(columns[place], unit=unit)
        default = default if name else unit
    return [
        replace(c, unit=c.read().unit or default) if is_power(c.role) and not c.unit else c
        for c in columns
    ]


def is_power(role: str | None) -> bool:
    return role is not None and role.endswith("_kw")


def _matching(columns: list[Column], name: str, option: str) -> list[int]:
    """By the whole name, by the name of a file with one column, or by a part that only one has."""
    wanted, keys = names.key(name), [names.key(column.name) for column in columns]
    paths = [column.path for column in columns]
    whole = [place for place, key in enumerate(keys) if key == wanted]
    files = [i for i, p in enumerate(paths) if name in (p.name, str(p)) and paths.count(p) == 1]
    part = [place for place, key in enumerate(keys) if wanted and wanted in key]
    if found := whole or files or (part if len({keys[place] for place in part}) == 1 else []):
        return found
    cause = "fits several columns" if part else "is not a column"
    raise InputError(
        f"{paths[0] if paths else ''}: {option}: {name!r} {cause}; there are {_listed(columns)}"
    )


def _doubt(column: Column, columns: list[Column]) -> str | None:
    word = str(column.role).rpartition("_")[0]
    rivals = [c for c in columns if (c.path, c.role) == (column.path, column.role)]
    if len({rival.meter for rival in rivals}) > 1:
        return f"the {word} could be any of {_listed(rivals)}; add --column {word}=NAME"
    if is_power(column.role) and not column.unit:
        return f"the unit of {column.name!r} is unknown; add --unit W, kW, Wh or kWh"
    return None


def _listed(columns: list[Column]) -> str:
    found = list(dict.fromkeys(repr(column.name[:80]) for column in columns))
    return ", ".join(found[:20]) + (f" and {len(found) - 20} more" if len(found) > 20 else "")


def adds_up(one: Column, other: Column) -> bool:
    """Whether two columns of a role are parts of it, rather than accounts of different times."""
    return one.path == other.path or one.meter == other.meter == _NAMED
