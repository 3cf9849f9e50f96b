"""Apply the owner's --column and --unit."""

from collections import Counter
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
        places = _matching(columns, name[minus:], f"--column {hint}")
        # A name may stand for both ends of a flow, or for a heading over both directions.
        fitting = [i for i in places if word_for(columns[i].role) == word_for(role)]
        fitting = fitting or [i for i in places if role == IMPORT and columns[i].role == USE]
        per_file = Counter(columns[place].path for place in places)
        taken = set()
        for place in places:
            column = columns[place]
            if per_file[column.path] == 1 or not fitting or place in fitting:
                given = IGNORE if (column.path, column.name) in taken else role
                named[place] = replace(column, role=given, sign=1 - 2 * minus, basis=Basis.OWNER)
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


def _matching(columns: list[Column], name: str, option: str) -> list[int]:
    """By the whole name, by its file's, by a part that only one has, or by its heading."""
    wanted, keys = names.key(name), [names.key(column.name) for column in columns]
    exact = [place for place, column in enumerate(columns) if column.name == name]
    whole = [place for place, key in enumerate(keys) if key == wanted]
    files = [i for i, column in enumerate(columns) if name in (column.path.name, str(column.path))]
    files = [i for i in files if len(files) == 1 or columns[i].role != IGNORE]
    if len(files) > 1:
        files = [i for i in files if columns[i].role is not None]
    part = [place for place, key in enumerate(keys) if wanted and wanted in key]
    under = [
        i for i, column in enumerate(columns) if wanted and wanted in names.key(column.heading)
    ]
    under = under if len({columns[i].role for i in under}) == len({keys[i] for i in under}) else []
    one_part = part if len({keys[place] for place in part}) == 1 else []
    headed = under if under and all(keys[i] != names.key(columns[i].heading) for i in under) else []
    if found := exact or whole or (files if len(files) == 1 else []) or one_part or headed:
        return found
    cause = "fits several columns" if part or files else "is not a column"
    raise InputError(
        f"{columns[0].path if columns else ''}: {option}: {name!r} {cause}; "
        f"there are {listed(column.name for column in columns)}"
    )
