"""Apply the owner's --column and --unit."""

from dataclasses import replace

from controller.config.table import suggest
from controller.errors import InputError
from controller.recordings.cells.column_names import NATIVE_ROLES, as_unit, key, price_unit
from controller.recordings.columns import (
    METER_DIRECTIONS,
    PRICE_UNITS,
    UNITS,
    Column,
    ColumnRole,
    RoleSource,
    quote_names,
    role_keyword,
)
from controller.recordings.hints import Hints

_FLAG_ROLES = (
    *NATIVE_ROLES,
    *METER_DIRECTIONS,
    ColumnRole.GRID,
    ColumnRole.BATTERY,
    ColumnRole.IGNORE,
)
ROLES = {role_keyword(role): role for role in _FLAG_ROLES}


def apply_column_flags(columns: list[Column], hints: Hints) -> list[Column]:
    named: dict[int, Column] = {}
    for hint in hints.columns:
        word, _, name = hint.partition("=")
        if not name:
            raise InputError(f"--column {hint}: expected ROLE=NAME, like load=sensor.house")
        if (role := ROLES.get(word.lower())) is None:
            raise InputError(f"--column {hint}: no role {word!r}{suggest(word, list(ROLES))}")
        minus = name.startswith("-") and all(column.name != name for column in columns)
        places = _matching(columns, name[minus:], f"--column {hint}", role)
        # A flow like "solar to battery" is a column at each of its ends, and only one is meant.
        fitting = {columns[i].path: i for i in places if _has_role(columns[i], role)}
        taken = set()
        for place in places:
            column = columns[place]
            if not column.route or fitting.get(column.path, place) == place:
                given = ColumnRole.IGNORE if (column.path, column.name) in taken else role
                by_file = name[minus:] in (column.path.name, str(column.path))
                named[place] = replace(
                    column,
                    role=given,
                    sign=1 - 2 * minus,
                    role_source=RoleSource.OWNER,
                    alias=name[minus:] if by_file else column.alias,
                )
                taken.add((column.path, column.name))
    return [named.get(place, column) for place, column in enumerate(columns)]


def apply_unit_flags(columns: list[Column], hints: Hints) -> tuple[list[Column], str | None]:
    """The columns with their units overridden, and the default for those that have none."""
    columns, default = list(columns), None
    for hint in hints.units:
        name, _, spelled = hint.rpartition("=")
        priced = price_unit(spelled)
        if (unit := priced or as_unit(spelled)) is None or (priced and not name):
            raise InputError(
                f"--unit {hint}: expected one of {', '.join(UNITS)}; "
                f"or for a price, NAME= and one of {', '.join(PRICE_UNITS)}"
            )
        for place in _matching(columns, name, f"--unit {hint}") if name else ():
            columns[place] = replace(columns[place], unit=unit)
        default = default if name else unit
    return columns, default


def _has_role(column: Column, role: ColumnRole | None) -> bool:
    own = ColumnRole.IMPORT if column.role == ColumnRole.CONSUMPTION else column.role
    return role_keyword(own) == role_keyword(role)


def _matching(
    columns: list[Column], name: str, option: str, role: ColumnRole | None = None
) -> list[int]:
    """The columns that a flag selects: by whole name, by file name, or by a unique part."""
    wanted, keys = key(name), [key(column.name) for column in columns]
    exact = [place for place, column in enumerate(columns) if column.name == name]
    whole = [place for place, other in enumerate(keys) if other == wanted]
    files = [i for i, column in enumerate(columns) if name in (column.path.name, str(column.path))]
    if role != ColumnRole.IGNORE:
        for skipped in (ColumnRole.IGNORE, None):
            files = [i for i in files if columns[i].role != skipped] or files
    part = [place for place, other in enumerate(keys) if wanted and wanted in other]
    under = [i for i, c in enumerate(columns) if wanted and wanted in keys[i] + key(c.heading)]
    under = [place for place in under if _has_role(columns[place], role)]
    if found := exact or whole or (files if role == ColumnRole.IGNORE else []):
        return found
    for found in (files, [i for i in files if _has_role(columns[i], role)], part, under):
        if len({keys[place] for place in found}) == 1:
            return found
    cause = "fits several columns" if part or files else "is not a column"
    raise InputError(
        f"{columns[0].path if columns else ''}: {option}: {name!r} {cause}; "
        f"there are {quote_names(column.name for column in columns)}"
    )
