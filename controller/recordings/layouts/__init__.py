"""What a vendor's table does not say itself. The layouts, and their keys, are in catalogue.toml."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from controller.recordings.cells.names import key
from controller.recordings.columns import IGNORE
from controller.recordings.hints import Dates, Energy, Stamps

_KINDS: dict[str, Callable[[Any], Any]] = {"dates": Dates, "energy": Energy, "stamps": Stamps}
_KINDS |= dict.fromkeys(("marks", "labels", "values", "idle"), tuple)


@dataclass(frozen=True)
class Layout:
    name: str = "plain table"
    marks: tuple[str, ...] = ()
    sample: str = ""
    dates: Dates | None = None
    energy: Energy | None = None
    stamps: Stamps | None = None
    unit: str | None = None
    labels: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    changes_only: bool = False
    idle: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)

    def role_of(self, name: str) -> tuple[str, int] | None:
        """The role and the sign, if the layout lists this column."""
        for mark, word in self.columns.items():
            if find(mark, [name]):
                role = IGNORE if word == IGNORE else f"{word.removeprefix('-')}_kw"
                return role, -1 if word.startswith("-") else 1
        return None


@cache
def catalogue() -> tuple[Layout, ...]:
    text = Path(__file__).with_name("catalogue.toml").read_text("utf-8")
    return tuple(
        Layout(**{name: _KINDS[name](v) if name in _KINDS else v for name, v in entry.items()})
        for entry in tomllib.loads(text)["layout"]
    )


def layout_of(names: list[str]) -> Layout:
    """The first layout whose marks are all in a header."""
    return next((x for x in catalogue() if all(find(m, names) for m in x.marks)), Layout())


def find(mark: str, names: list[str]) -> list[int]:
    """The places of the names that fit a mark, in which * stands for anything."""
    pattern = re.compile(".*".join(re.escape(key(part)) for part in mark.split("*")))
    return [place for place, name in enumerate(names) if pattern.fullmatch(key(name))]
