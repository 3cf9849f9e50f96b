"""Vendors' table layouts. To add one, edit catalogue.toml, which explains the keys."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from controller.recordings.cells.column_names import key
from controller.recordings.columns import ColumnRole
from controller.recordings.hints import DateOrder, EnergyKind, IntervalEdge

_KINDS: dict[str, Callable[[Any], Any]] = {
    "dates": DateOrder,
    "energy": EnergyKind,
    "stamps": IntervalEdge,
}
_KINDS |= dict.fromkeys(("marks", "labels", "values", "idle"), tuple)


@dataclass(frozen=True)
class VendorLayout:
    """One entry of catalogue.toml: what a vendor's table does not say about itself."""

    name: str = "plain table"
    marks: tuple[str, ...] = ()
    sample: str = ""
    dates: DateOrder | None = None
    energy: EnergyKind | None = None
    stamps: IntervalEdge | None = None
    unit: str | None = None
    labels: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    changes_only: bool = False
    idle: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)

    def role_of(self, name: str) -> tuple[ColumnRole, int] | None:
        """The role and the sign, if the layout lists this column."""
        for mark, word in self.columns.items():
            if find(mark, [name]):
                keyword = word.removeprefix("-")
                role = ColumnRole(keyword if keyword == ColumnRole.IGNORE else f"{keyword}_kw")
                return role, -1 if word.startswith("-") else 1
        return None


@cache
def catalogue() -> tuple[VendorLayout, ...]:
    text = Path(__file__).with_name("catalogue.toml").read_text("utf-8")
    return tuple(
        VendorLayout(
            **{name: _KINDS[name](v) if name in _KINDS else v for name, v in entry.items()}
        )
        for entry in tomllib.loads(text)["layout"]
    )


def layout_of(names: list[str]) -> VendorLayout:
    """The first layout whose marks are all in a header."""
    return next((x for x in catalogue() if all(find(m, names) for m in x.marks)), VendorLayout())


def find(mark: str, names: list[str]) -> list[int]:
    """The places of the names that fit a mark, in which * stands for anything."""
    pattern = re.compile(".*".join(re.escape(key(part)) for part in mark.split("*")))
    return [place for place, name in enumerate(names) if pattern.fullmatch(key(name))]
