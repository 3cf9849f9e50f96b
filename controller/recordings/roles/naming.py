"""Apply the owner's --column and --unit."""

from dataclasses import replace

from controller.config.table import suggest
from controller.errors import InputError
from controller.recordings.cells import names
from controller.recordings.columns import (
    BATTERY,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    PRICE_UNITS,
    UNITS,
    USE,
    Basis,
    Column,
    listed,
    word_for,
)
from controller.recordings.hints import Hints

ROLES = {word_for(role): role for role in (*names.PLAIN, IMPORT, EXPORT, GRID, BATTERY, IGNORE)}


def with_roles(columns: list[Column], hints: Hints) -> list[Column]:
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
        fitting = {columns[i].path: i for i in places if _is(columns[i], role)}
        taken = set()
        for place in places:
            column = columns[place]
            if not column.route or fitting.get(column.path, place) == place:
                given = IGNORE if (column.path, column.name) in taken else role
                by_file = name[minus:] in (column.path.name, str(column.path))
                named[place] = replace(
                    column,
                    role=given,
                    sign=1 - 2 * minus,
                    basis=Basis.OWNER,
                    handle=name[minus:] if by_file else column.handle,
                )
                taken.add((column.path, column.name))
    return [named.get(place, column) for place, column in enumerate(columns)]


def with_units(columns: list[Column], hints: Hints) -> tuple[list[Column], str | None]:
    """The columns, and the unit for those that have none."""
    columns, default = list(columns), None
    for hint in hints.units:
        name, _, spelled = hint.rpartition("=")
        priced = names.price_unit(spelled)
        if (unit := priced or names.as_unit(spelled)) is None or (priced and not name):
            raise InputError(
                f"--unit {hint}: expected one of {', '.join(UNITS)}; "
                f"or for a price, NAME= and one of {', '.join(PRICE_UNITS)}"
            )
        for place in _matching(columns, name, f"--unit {hint}") if name else ():
            columns[place] = replace(columns[place], unit=unit)
        default = default if name else unit
    return columns, default


def _is(column: Column, role: str | None) -> bool:
    return word_for(IMPORT if column.role == USE else column.role) == word_for(role)


def _matching(columns: list[Column], name: str, option: str, role: str | None = None) -> list[int]:
    """By the whole name, by its file's, or by a part that only one has, or one in that role."""
    wanted, keys = names.key(name), [names.key(column.name) for column in columns]
    exact = [place for place, column in enumerate(columns) if column.name == name]
    whole = [place for place, key in enumerate(keys) if key == wanted]
    files = [i for i, column in enumerate(columns) if name in (column.path.name, str(column.path))]
    if role != IGNORE:
        for idle in (IGNORE, None):
            files = [i for i in files if columns[i].role != idle] or files
    part = [place for place, key in enumerate(keys) if wanted and wanted in key]
    under = [
        i for i, c in enumerate(columns) if wanted and wanted in keys[i] + names.key(c.heading)
    ]
    under = [place for place in under if _is(columns[place], role)]
    if found := exact or whole or (files if role == IGNORE else []):
        return found
    for found in (files, [i for i in files if _is(columns[i], role)], part, under):
        if len({keys[place] for place in found}) == 1:
            return found
    cause = "fits several columns" if part or files else "is not a column"
    raise InputError(
        f"{columns[0].path if columns else ''}: {option}: {name!r} {cause}; "
        f"there are {listed(column.name for column in columns)}"
    )
