"""Read a column of numbers, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from controller.arrays import Floats, Ints
from controller.recordings.cells import Cells
from controller.recordings.cells.names import as_unit
from controller.recordings.columns import UNITS
from controller.recordings.hints import Decimal

_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "unknown", "unavailable"}
_UNKNOWN |= {"---", "–", "n/e", "undefined"}
_LARGEST = 1e12
_MANY = 10
_CHUNK = 1 << 14
_MARKS = {Decimal.POINT: (".", ","), Decimal.COMMA: (",", ".")}
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for decimal, (mark, group) in _MARKS.items()
}
_WHOLE = re.compile(r"[-+]?\d+( \d{3})*")


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN for a cell that is blank or odd
    unit: str | None  # if it is typed beside them
    odd: Ints  # the places of cells that are no number


def parse_numbers(cells: Cells, decimal: Decimal | None) -> Numbers:
    values, units = np.empty(len(cells)), list[str]()
    for first in range(0, len(cells), _CHUNK):  # so that one odd cell slows only its neighbours
        chunk = cells[first : first + _CHUNK]
        try:
            values[first : first + _CHUNK] = _parse_at_once(chunk, decimal)
        except ValueError:
            values[first : first + _CHUNK] = _parse_each(chunk.tolist(), decimal, units)
    odd = np.flatnonzero(np.abs(values) > _LARGEST)
    values[odd] = nan
    return Numbers(values, next(iter(units), None), odd)


def why_odd(cell: str, decimal: Decimal | None) -> str:
    text, unit = _split(cell)
    if text.lower().lstrip("+-") == "inf" or _FORMS[decimal or Decimal.POINT].fullmatch(text):
        return f"{cell[:40]} is out of range" + ", or in another kind of unit" * bool(unit)
    return f"{cell[:40]!r} is not a number" + f" with a decimal {decimal}" * is_number(text)


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_split(cell)[0]) for form in _FORMS.values())


def decimal_shown(columns: Iterable[list[str]]) -> Decimal | None:
    """The mark, from the first cell that can be read in only one way, or from many whole ones."""
    implied = None
    for cells in columns:
        marked = (cell for cell in cells if "." in cell or "," in cell)
        either = ""
        for cell in marked:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_split(cell)[0])]
            if len(fits) == 1:
                return fits[0]
            either = cell if fits else either
        if either and sum(len(cell) == 3 and cell.isdecimal() for cell in cells) >= _MANY:
            # Among the likes of 480 and 960, 1,680 is whole too.
            implied = Decimal.POINT if "," in either else Decimal.COMMA
    return implied


def _split(cell: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    text = text.removesuffix("%").removesuffix("°C").strip(" $€£")
    number = text.rstrip("kKmMwWhH")
    unit = as_unit(text[len(number) :]) if number != text else None
    return (number.strip(), unit) if unit else (text, None)


def _parse_at_once(cells: Cells, decimal: Decimal | None) -> Floats:
    """The quick way, for a column of bare numbers and blanks."""
    if decimal is not Decimal.POINT:
        if (np.strings.find(cells, ".") >= 0).any():
            raise ValueError("a point that is not the decimal mark")
        cells = np.strings.replace(cells, ",", ".") if decimal else cells
    known = (cells != "") & (cells != "unavailable") & (cells != "unknown")
    return (cells if known.all() else np.where(known, cells, "nan")).astype(float)


def _parse_each(cells: list[str], decimal: Decimal | None, units: list[str]) -> list[float]:
    """An odd cell gives infinity. Values are in the first unit met, which is added to `units`."""
    mark, group = _MARKS[decimal or Decimal.POINT]
    plain = str.maketrans({mark: ".", **dict.fromkeys(f"{group} '’")})
    form = _FORMS[decimal] if decimal else _WHOLE
    known: dict[str, float] = dict.fromkeys(cells, inf)
    for cell in known:
        text, unit = _split(cell)
        if text.lower() in _UNKNOWN:
            known[cell] = nan
        elif form.fullmatch(text):
            units += [unit] if unit and not units else []
            if not unit or unit.endswith("h") == units[0].endswith("h"):
                scale = UNITS[unit] / UNITS[units[0]] if unit else 1
                known[cell] = float(text.translate(plain)) * scale
    return [known[cell] for cell in cells]
