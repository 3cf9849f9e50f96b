"""The answers to "what is this column?", each as the hints that say so."""

from collections.abc import Iterable

from controller.recordings.columns import (
    BATTERY,
    CHARGE,
    DISCHARGE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    SOLAR,
    Column,
    word_for,
)
from controller.recordings.hints import Answer, Hints

LABELS = {
    LOAD: "the home's load",
    SOLAR: "solar production",
    IMPORT: "import from the grid",
    EXPORT: "export to the grid",
    GRID: "grid power, positive when importing",
    BATTERY: "a battery, positive when charging",
    DISCHARGE: "a battery, positive when discharging",
    IGNORE: "not to be used",
}


def hint(role: str, column: Column, *, reverse: bool = False) -> str:
    minus = (role == DISCHARGE) != reverse
    return f"{word_for(role)}={'-' * minus}{column.handle or column.name}"


def hints(role: str, columns: Iterable[Column], *, reverse: bool = False) -> Hints:
    return Hints(tuple(dict.fromkeys(hint(role, column, reverse=reverse) for column in columns)))


def answer(role: str, columns: Iterable[Column]) -> Answer:
    label = LABELS[BATTERY if role == CHARGE else role]
    return Answer(label[0].upper() + label[1:], hints(role, columns))
