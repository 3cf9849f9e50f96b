"""The owner's flags for reading ambiguous files. Imports nothing heavy, as the CLI loads it."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from controller.errors import InputError


class DateOrder(StrEnum):
    """--dates: how to read 01/02/2025."""

    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class IntervalEdge(StrEnum):
    """--stamps: which end of its interval a timestamp marks."""

    START = "start"
    END = "end"


class DecimalMark(StrEnum):
    """--decimal: the mark before a number's fraction."""

    POINT = "point"
    COMMA = "comma"


class EnergyKind(StrEnum):
    """--energy: whether Wh and kWh are each interval's energy or a running total."""

    INTERVAL = "interval"
    COUNTER = "counter"


class FileClock(StrEnum):
    """--clock: the clock of timestamps that have no UTC offset."""

    LOCAL = "local"
    STANDARD = "standard"  # the site's winter time, all year
    UTC = "utc"


_CHOICES = {
    "dates": DateOrder,
    "stamps": IntervalEdge,
    "decimal": DecimalMark,
    "energy": EnergyKind,
    "clock": FileClock,
}


@dataclass(frozen=True)
class Hints:
    """All the reading flags, from the command line or `simulation.reading`. None is not given."""

    columns: tuple[str, ...] = ()  # each "ROLE=NAME", or "ROLE=-NAME" to reverse the sign
    units: tuple[str, ...] = ()  # each "UNIT", or "NAME=UNIT"
    dates: DateOrder | None = None
    stamps: IntervalEdge | None = None
    decimal: DecimalMark | None = None
    energy: EnergyKind | None = None
    clock: FileClock | None = None

    @classmethod
    def of(cls, columns: tuple[str, ...], units: tuple[str, ...], **words: str | None) -> "Hints":
        """From the plain text of a configuration."""
        choices: dict[str, Any] = {
            name: _CHOICES[name](word) for name, word in words.items() if word
        }
        return cls(columns=columns, units=units, **choices)

    def merged(self, later: "Hints") -> "Hints":
        """Both sets of flags. Where they conflict, `later` wins."""
        return Hints(
            columns=(*(hint for hint in self.columns if hint not in later.columns), *later.columns),
            units=(*(hint for hint in self.units if hint not in later.units), *later.units),
            **{name: getattr(later, name) or getattr(self, name) for name in _CHOICES},
        )

    @property
    def flags(self) -> str:
        """The flags as they are typed in a shell."""
        pairs = [("column", hint) for hint in self.columns] + [("unit", u) for u in self.units]
        pairs += [(name, choice) for name in _CHOICES if (choice := getattr(self, name))]
        return " ".join(f"--{name} {shlex.quote(value)}" for name, value in pairs)


@dataclass(frozen=True)
class Answer:
    """One choice in an `UnclearError`: its wording, and the flags that select it."""

    label: str
    hints: Hints


class UnclearError(InputError):
    """The files can be read in several ways. Reading again with one answer's hints settles it."""

    def __init__(
        self, cause: str, question: str, answers: Iterable[Answer], advice: str | None = None
    ) -> None:
        """`advice` stands in for the answers' flags where they are too many to list."""
        self.question, self.answers = question, tuple(answers)
        if advice is None:
            advice = "add " + " or ".join(answer.hints.flags for answer in self.answers)
            if len(advice) > 80:
                lines = (f"\n  {answer.label}: {answer.hints.flags}" for answer in self.answers)
                advice = "add the flags of one of these:" + "".join(lines)
        super().__init__(f"{cause}; {advice}")
