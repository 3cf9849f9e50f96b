"""What the owner says about files that do not say it themselves. Light, for the command line."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from controller.errors import InputError


class Dates(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class Stamps(StrEnum):
    START = "start"
    END = "end"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Energy(StrEnum):
    INTERVAL = "interval"
    COUNTER = "counter"


class Clock(StrEnum):
    LOCAL = "local"
    STANDARD = "standard"  # the site's winter time, all year
    UTC = "utc"


@dataclass(frozen=True)
class Hints:
    columns: tuple[str, ...] = ()  # each "ROLE=NAME", or "ROLE=-NAME" to reverse the sign
    units: tuple[str, ...] = ()  # each "UNIT", or "NAME=UNIT"
    dates: Dates | None = None
    stamps: Stamps | None = None
    decimal: Decimal | None = None
    energy: Energy | None = None
    clock: Clock | None = None

    @classmethod
    def of(cls, columns: tuple[str, ...], units: tuple[str, ...], **words: str | None) -> "Hints":
        """From the plain text of a configuration."""
        kinds = {kind.__name__.lower(): kind for kind in (Dates, Stamps, Decimal, Energy, Clock)}
        told: dict[str, Any] = {name: kinds[name](word) for name, word in words.items() if word}
        return cls(columns, units, **told)

    def merged(self, later: "Hints") -> "Hints":
        """Both. Where they differ, the later one holds."""
        return Hints(
            (*(hint for hint in self.columns if hint not in later.columns), *later.columns),
            (*(hint for hint in self.units if hint not in later.units), *later.units),
            later.dates or self.dates,
            later.stamps or self.stamps,
            later.decimal or self.decimal,
            later.energy or self.energy,
            later.clock or self.clock,
        )

    @property
    def flags(self) -> str:
        """The same, as typed in a shell."""
        pairs = [("column", hint) for hint in self.columns] + [("unit", u) for u in self.units]
        pairs += [(name, told) for name, told in vars(self).items() if isinstance(told, StrEnum)]
        return " ".join(f"--{name} {shlex.quote(value)}" for name, value in pairs)


@dataclass(frozen=True)
class Answer:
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
