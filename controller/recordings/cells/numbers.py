"""Read a column of numbers, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from controller.arrays import Floats, Ints
from controller.recordings.cells import Cells
from controller.recordings.cells.column_names import as_unit
from controller.recordings.columns import UNITS
from controller.recordings.hints import DecimalMark

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "unknown", "unavailable"}
_MISSING |= {"---", "–", "n/e", "undefined"}
_LARGEST = 1e12
_MANY = 10
_CHUNK = 1 << 14
_MARKS = {DecimalMark.POINT: (".", ","), DecimalMark.COMMA: (",", ".")}
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for decimal, (mark, group) in _MARKS.items()
}
_WHOLE = re.compile(r"[-+]?\d+( \d{3})*")


@dataclass(frozen=True)
class ParsedNumbers:
    """A column of cells as numbers, and which of them could not be read."""

    values: Floats  # NaN for a cell that is blank or invalid
    unit: str | None  # if it is typed beside them
    bad: Ints  # the places of cells that are no number


def parse_numbers(cells: Cells, decimal: DecimalMark | None) -> ParsedNumbers:
    values, units = np.empty(len(cells)), list[str]()
    for first in range(0, len(cells), _CHUNK):  # so that one bad cell slows only its neighbours
        chunk = cells[first : first + _CHUNK]
        try:
            values[first : first + _CHUNK] = _parse_at_once(chunk, decimal)
        except ValueError:
            values[first : first + _CHUNK] = _parse_each(chunk.tolist(), decimal, units)
    bad = np.flatnonzero(np.abs(values) > _LARGEST)
    values[bad] = nan
    return ParsedNumbers(values, next(iter(units), None), bad)


def why_invalid(cell: str, decimal: DecimalMark | None) -> str:
    text, unit = _split_unit(cell)
    if text.lower().lstrip("+-") == "inf" or _FORMS[decimal or DecimalMark.POINT].fullmatch(text):
        return f"{cell[:40]} is out of range" + ", or in another kind of unit" * bool(unit)
    return f"{cell[:40]!r} is not a number" + f" with a decimal {decimal}" * is_number(text)


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_split_unit(cell)[0]) for form in _FORMS.values())


def detect_decimal_mark(columns: Iterable[list[str]]) -> DecimalMark | None:
    """Infer the mark from the first unambiguous cell, or else from many whole numbers."""
    implied = None
    for cells in columns:
        marked = (cell for cell in cells if "." in cell or "," in cell)
        either = ""
        for cell in marked:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_split_unit(cell)[0])]
            if len(fits) == 1:
                return fits[0]
            either = cell if fits else either
        if either and sum(len(cell) == 3 and cell.isdecimal() for cell in cells) >= _MANY:
            # Among the likes of 480 and 960, 1,680 is whole too.
            implied = DecimalMark.POINT if "," in either else DecimalMark.COMMA
    return implied


def _split_unit(cell: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    text = text.removesuffix("%").removesuffix("°C").strip(" $€£")
    number = text.rstrip("kKmMwWhH")
    unit = as_unit(text[len(number) :]) if number != text else None
    return (number.strip(), unit) if unit else (text, None)


def _parse_at_once(cells: Cells, decimal: DecimalMark | None) -> Floats:
    """The vectorised path, for bare numbers and blanks. Raises ValueError for anything else."""
    if decimal is not DecimalMark.POINT:
        if (np.strings.find(cells, ".") >= 0).any():
            raise ValueError("a point that is not the decimal mark")
        cells = np.strings.replace(cells, ",", ".") if decimal else cells
    known = (cells != "") & (cells != "unavailable") & (cells != "unknown")
    return (cells if known.all() else np.where(known, cells, "nan")).astype(float)


def _parse_each(cells: list[str], decimal: DecimalMark | None, units: list[str]) -> list[float]:
    """An invalid cell gives infinity. Values are in the first unit met, which joins `units`."""
    mark, group = _MARKS[decimal or DecimalMark.POINT]
    plain = str.maketrans({mark: ".", **dict.fromkeys(f"{group} '’")})
    form = _FORMS[decimal] if decimal else _WHOLE
    known: dict[str, float] = dict.fromkeys(cells, inf)
    for cell in known:
        text, unit = _split_unit(cell)
        if text.lower() in _MISSING:
            known[cell] = nan
        elif form.fullmatch(text):
            units += [unit] if unit and not units else []
            if not unit or unit.endswith("h") == units[0].endswith("h"):
                scale = UNITS[unit] / UNITS[units[0]] if unit else 1
                known[cell] = float(text.translate(plain)) * scale
    return [known[cell] for cell in cells]
