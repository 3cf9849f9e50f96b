"""Build the choices for "what is this column?", each with the --column flags that select it."""

from collections.abc import Iterable

from controller.recordings.columns import Column, ColumnRole, role_keyword
from controller.recordings.hints import Answer, Hints

LABELS = {
    ColumnRole.LOAD: "the home's load",
    ColumnRole.SOLAR: "solar production",
    ColumnRole.IMPORT: "import from the grid",
    ColumnRole.EXPORT: "export to the grid",
    ColumnRole.GRID: "grid power, positive when importing",
    ColumnRole.BATTERY: "a battery, positive when charging",
    ColumnRole.DISCHARGE: "a battery, positive when discharging",
    ColumnRole.IGNORE: "not to be used",
}


def hints(role: ColumnRole, columns: Iterable[Column], *, reverse: bool = False) -> Hints:
    prefix = f"{role_keyword(role)}={'-' * ((role == ColumnRole.DISCHARGE) != reverse)}"
    return Hints(columns=tuple(dict.fromkeys(prefix + (c.alias or c.name) for c in columns)))


def answer(role: ColumnRole, columns: Iterable[Column]) -> Answer:
    label = LABELS[ColumnRole.BATTERY if role == ColumnRole.CHARGE else role]
    return Answer(label[0].upper() + label[1:], hints(role, columns))
