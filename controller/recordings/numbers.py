"""Read a column of numbers, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from math import nan

import numpy as np

from controller.arrays import Floats
from controller.recordings.hints import Decimal
from controller.recordings.names import as_unit
from controller.recordings.sheet import Cells
from controller.recordings.stamps import BadCell

_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "unknown", "unavailable"}
_LARGEST = 1e12
_MARKS = {Decimal.POINT: (".", ","), Decimal.COMMA: (",", ".")}
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for decimal, (mark, group) in _MARKS.items()
}


def parse_numbers(cells: Cells, decimal: Decimal | None) -> tuple[Floats, str | None]:
    """The values, and the unit if it is typed beside them."""
    try:
        values, unit = _parse_at_once(cells, decimal), None
    except ValueError:
        values, unit = _parse_each(cells.tolist(), decimal)
    if (huge := np.abs(values) > _LARGEST).any():
        raise BadCell(int(huge.argmax()), f"{cells[huge.argmax()][:40]} is out of range")
    return values, unit


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_split(cell)[0]) for form in _FORMS.values())


def decimal_shown(cells: Iterable[str]) -> Decimal | None:
    """The mark, from the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_split(cell)[0])]
            if len(fits) == 1:
                return fits[0]
    return None


def _split(cell: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    text = text.removesuffix("%").removesuffix("°C").rstrip()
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


def _parse_each(cells: list[str], decimal: Decimal | None) -> tuple[Floats, str | None]:
    mark, group = _MARKS[decimal or Decimal.POINT]
    plain = str.maketrans({mark: ".", **dict.fromkeys(f"{group} '’")})
    known: dict[str, float] = dict.fromkeys(cells, nan)
    units: set[str] = set()
    for cell in known:
        text, unit = _split(cell)
        if text.lower() in _UNKNOWN:
            continue
        units |= {unit} if unit else set()
        if decimal is None and ("." in text or "," in text) and is_number(text):
            cause = "could be a decimal or thousands; add --decimal point or --decimal comma"
            raise BadCell(cells.index(cell), f"{cell!r} {cause}")
        if not _FORMS[decimal or Decimal.POINT].fullmatch(text):
            mixed = f" with a decimal {decimal}" if is_number(text) else ""
            raise BadCell(cells.index(cell), f"{cell[:40]!r} is not a number{mixed}")
        if len(units) > 1:
            raise BadCell(cells.index(cell), f"{cell!r} is in another unit than the rows above")
        known[cell] = float(text.translate(plain))
    return np.array([known[cell] for cell in cells]), next(iter(units), None)
