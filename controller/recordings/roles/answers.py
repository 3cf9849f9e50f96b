"""Build the choices for "what is this column?", each with the --column flags that select it."""

from collections.abc import Iterable

from controller.recordings.columns import Column, Role, role_keyword
from controller.recordings.hints import Answer, Hints

LABELS = {
    Role.LOAD: "the home's load",
    Role.SOLAR: "solar production",
    Role.IMPORT: "import from the grid",
    Role.EXPORT: "export to the grid",
    Role.GRID: "grid power, positive when importing",
    Role.BATTERY: "a battery, positive when charging",
    Role.DISCHARGE: "a battery, positive when discharging",
    Role.IGNORE: "not to be used",
}


def hints(role: Role, columns: Iterable[Column], *, reverse: bool = False) -> Hints:
    prefix = f"{role_keyword(role)}={'-' * ((role == Role.DISCHARGE) != reverse)}"
    return Hints(columns=tuple(dict.fromkeys(prefix + (c.alias or c.name) for c in columns)))


def answer(role: Role, columns: Iterable[Column]) -> Answer:
    label = LABELS[Role.BATTERY if role == Role.CHARGE else role]
    return Answer(label[0].upper() + label[1:], hints(role, columns))
