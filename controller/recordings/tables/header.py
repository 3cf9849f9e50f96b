"""Find the header in a file's first rows: the names above the longest run of rows with a time."""

from dataclasses import dataclass

from controller.recordings.cells.column_names import as_unit, names_a_time, price_unit
from controller.recordings.cells.numbers import is_number
from controller.recordings.cells.timestamps import is_clock, is_dated, is_serial
from controller.recordings.tables.wide_format import has_time_slots, is_timestamp_header

HEADER_WITHIN_ROWS = 100
NO_HEADER = "expected a header, like timestamp,load_kw,solar_kw, above dated rows"
_ROWS_BETWEEN = 4  # between the names and the data, such as units or totals

Row = list[str]


@dataclass(frozen=True)
class TableHeader:
    """A table's column names, with the rows just above and below them."""

    place: int  # the names' row, counted from 0
    names: Row
    units: Row  # from a row of units under the names, or blank
    preamble: list[Row]
    data: list[Row]  # the first rows that are surely data

    @property
    def names_a_time(self) -> bool:
        return any(map(names_a_time, self.names))


@dataclass(frozen=True)
class _HeaderCandidate:
    header: TableHeader
    timed: set[int]  # the columns in which every row has a time

    @property
    def weight(self) -> tuple[int, int]:
        rows = self.header.data
        numbered = sum(
            any(is_number(c) for i, c in enumerate(r) if i not in self.timed) for r in rows
        )
        return numbered, len(rows)


def find_header(head: list[Row]) -> TableHeader | None:
    head = [[unwrapped(cell.strip()) for cell in row] for row in head]
    filled = [place for place, row in enumerate(head) if any(row) and not is_comment(row)]
    for order, place in enumerate(filled):
        names, below = head[place], [head[i] for i in filled[order + 1 :]]
        if is_timestamp_header(names) and below and _is_row_of_numbers(below[0]):
            return TableHeader(place, names, [""] * len(names), head[:place], below)
    runs = []
    for first, end, timed in _timed_runs([head[place] for place in filled]):
        above = filled[max(first - _ROWS_BETWEEN - 1, 0) : first]
        header = _header_above(head, above, [head[place] for place in filled[first:end]])
        if header and any(_holds_times(header, column) for column in timed):
            runs.append(_HeaderCandidate(header, timed))
    if not runs:
        return _header_alone(head, filled)
    best = max(runs, key=lambda run: run.weight)
    # The table may have begun earlier, and been broken by a bad row or a second block.
    return next(
        run.header
        for run in runs
        if run is best
        or (
            run.timed & best.timed
            and len(run.header.data[0]) == len(best.header.data[0])
            and run.weight[0]
            and (run.header.names_a_time or not best.header.names_a_time)
        )
    )


def is_comment(row: Row) -> bool:
    return row[0].startswith("#") and not any(map(is_dated, row[1:]))  # unlike #REF!


def unwrapped(cell: str) -> str:
    """Without the ="..." or the apostrophe that keeps a spreadsheet from changing it."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def _is_row_of_numbers(row: Row) -> bool:
    return any(map(is_number, row)) and not any(map(is_dated, row[:100]))


def _timed(row: Row) -> set[int]:
    if has_time_slots(row):
        return set()
    return {i for i, cell in enumerate(row) if is_dated(cell) or is_clock(cell) or is_serial(cell)}


def _timed_runs(rows: list[Row]) -> list[tuple[int, int, set[int]]]:
    runs: list[tuple[int, int, set[int]]] = []
    for place, timed in enumerate(map(_timed, rows)):
        if runs and runs[-1][1] == place and (shared := runs[-1][2] & timed):
            runs[-1] = runs[-1][0], place + 1, shared
        elif timed:
            runs.append((place, place + 1, timed))
    return runs


def _holds_times(header: TableHeader, column: int) -> bool:
    """A count of seconds or days is a time only under a name that says so."""
    cell = header.data[0][column]
    return is_dated(cell) or is_clock(cell) or any(map(names_a_time, header.names[column:][:1]))


def _header_above(head: list[Row], above: list[int], data: list[Row]) -> TableHeader | None:
    """The nearest row of names. A wider one that names a time column beats a nearer one."""
    units: Row = []
    found: list[TableHeader] = []
    for place in reversed(above):
        row = head[place]
        if any(map(is_dated, row)):
            break
        if _is_units_row(row) and place != above[0] and not found:
            units = row
        elif (
            len(row) > 1 and any(row[1:]) and (has_time_slots(row) or not any(map(is_number, row)))
        ):
            found.append(
                TableHeader(place, row, (units + [""] * len(row))[: len(row)], head[:place], data)
            )
    if not found:
        return None
    width = sum(map(bool, found[0].names))
    return next((h for h in found if h.names_a_time and sum(map(bool, h.names)) > width), found[0])


def _is_units_row(row: Row) -> bool:
    bracketed = all(cell[:1] in "[(" for cell in row)
    units = any(as_unit(cell) or (price_unit(cell) and " " not in cell) for cell in row)
    return bracketed or (units and not any(map(names_a_time, row)))


def _header_alone(head: list[Row], filled: list[int]) -> TableHeader | None:
    """A header with no readable data, so that the error can point at the rows under it."""
    for place in filled:
        row = head[place]
        if len(row) > 1 and any(map(names_a_time, row)) and not _timed(row):
            return TableHeader(place, row, [""] * len(row), head[:place], [])
    return None
