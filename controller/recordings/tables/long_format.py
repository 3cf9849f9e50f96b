"""Split a table that stacks several series: in blocks, or with a label column for each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from controller.arrays import Floats, Ints
from controller.errors import InputError
from controller.recordings.bad_rows import max_bad_rows
from controller.recordings.cells.column_names import key, meaning, unit_of
from controller.recordings.cells.numbers import is_number
from controller.recordings.columns import ColumnRole
from controller.recordings.tables.data_rows import TableBlock
from controller.recordings.tables.sheet import Sheet, each
from controller.recordings.vendor_layouts import VendorLayout, find

MAX_ENTITIES = 500
_REPEATS = 0.1  # of the rows share a time, at least, in a table of several series
_FLOWS_AT_MOST = 20  # labels, in a column that names the direction


@dataclass(frozen=True, eq=False)
class RowGroup:
    """The rows of a table that make up one time series, such as one entity or one direction."""

    places: Ints  # of its rows
    names: tuple[str, ...]  # its header
    labels: tuple[str, ...] = ()
    copy_number: int = 0  # counted from 1, for groups that only their order tells apart


def split_rows(
    sheet: Sheet,
    clock_s: Floats,
    blocks: list[TableBlock],
    untimed: list[int],
    layout: VendorLayout,
) -> tuple[list[RowGroup], list[int]]:
    """The row groups, and which of the `untimed` columns hold their labels."""
    groups = _by_block(sheet, clock_s, blocks)
    keys = [place for mark in layout.labels for place in find(mark, sheet.names)[:1]]
    keys = keys or _label_columns(sheet, clock_s, groups, untimed)
    for place in keys:
        groups = _by_label(groups, sheet, place)
    if layout.changes_only:
        return groups, keys
    joined = _join_registers(groups, clock_s)
    lone = [one for one in joined if len(one.places) == 1]
    if keys and len(lone) <= max_bad_rows(len(clock_s)):
        joined = [one for one in joined if one not in lone]  # a garbled label leaves a gap
    return [copy for one in joined for copy in _by_repetition(one, sheet, clock_s, untimed)], keys


def _too_many(sheet: Sheet) -> InputError:
    return InputError(f"{sheet.path}: more than the limit of {MAX_ENTITIES} entities")


def _by_label(groups: list[RowGroup], sheet: Sheet, place: int) -> list[RowGroup]:
    if (coded := _factorise(sheet, place)) is None:
        raise _too_many(sheet)
    labels, codes = coded
    parts = [
        replace(one, places=one.places[codes[one.places] == n], labels=(*one.labels, labels[n]))
        for one in groups
        for n in np.unique(codes[one.places]).tolist()
    ]
    if len(parts) > MAX_ENTITIES:
        raise _too_many(sheet)
    return parts


def _by_block(sheet: Sheet, clock_s: Floats, blocks: list[TableBlock]) -> list[RowGroup]:
    """Join consecutive blocks, unless their headers differ or they cover the same time."""
    edges = np.searchsorted(sheet.rows, [block.row for block in blocks[1:]])
    spans = zip(blocks, np.split(np.arange(len(clock_s)), edges), strict=True)
    headers: dict[tuple[str, ...], tuple[str, ...]] = {}  # as first spelled, by the flows named
    filled = [
        (replace(block, names=headers.setdefault(_flows_in(block.names), block.names)), places)
        for block, places in spans
        if len(places)
    ]
    starts = [(block.names, clock_s[places].min()) for block, places in filled]
    titled = len(set(starts)) < len(starts) and len({block.title for block, _ in filled}) > 1
    seen: Counter[object] = Counter()
    by_block: dict[tuple[tuple[str, ...], str, int], list[Ints]] = {}
    for (block, places), start in zip(filled, starts, strict=True):
        title = block.title if titled else ""
        seen[start, title] += 1
        by_block.setdefault((block.names, title, seen[start, title]), []).append(places)
    if len(by_block) > MAX_ENTITIES:
        raise _too_many(sheet)
    repeated = max(seen.values()) > 1
    return [
        RowGroup(np.concatenate(parts), names, (title,) if title else (), copy_number * repeated)
        for (names, title, copy_number), parts in by_block.items()
    ]


def _flows_in(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(key(name) if meaning(name).is_flow or unit_of(name) else "" for name in names)


def _label_columns(
    sheet: Sheet, clock_s: Floats, groups: list[RowGroup], untimed: list[int]
) -> list[int]:
    """Pick the column that names flows, then those that best separate rows of the same time."""
    coded = {
        i: c for i in untimed if _may_label(sheet, i) and (c := _factorise(sheet, i)) is not None
    }
    if not coded:
        return []
    group = np.unique(clock_s, return_inverse=True)[1] * len(groups)
    for number, one in enumerate(groups):
        group[one.places] += number

    def within(place: int) -> Ints:
        return np.unique(group * (MAX_ENTITIES + 1) + coded[place][1], return_inverse=True)[1]

    def flows(place: int) -> int:
        labels = coded[place][0]
        named = {meaning(label).role for label in labels if meaning(label).is_flow}
        return len(named) if len(labels) <= _FLOWS_AT_MOST else 0

    keys = [max(coded, key=flows)] if any(map(flows, coded)) else []
    group = within(keys[0]) if keys else group
    varied = [place for place, (labels, _) in coded.items() if len(labels) > 1]
    while varied and (repeats := len(group) - len(np.unique(group))) >= _REPEATS * len(group):
        best = max(varied, key=lambda place: (within(place).max(), -len(coded[place][0])))
        if len(group) - 1 - within(best).max() > 0.7 * repeats:
            break
        keys, group = [*keys, best], within(best)
    return keys


def _may_label(sheet: Sheet, place: int) -> bool:
    """Whether a column could be a label: text, or a code such as a meter's number."""
    name, sample = sheet.names[place], sheet.sample(place)
    if not any(map(is_number, sample)):
        return bool(sample)
    named = meaning(name)
    coded = (
        not (named.is_flow or named.likely_role or unit_of(name))
        and len(set(sample)) <= len(sample) / 2
    )
    return (
        coded
        and (named.role in (None, ColumnRole.IGNORE) or len(set(sample)) < 5)
        and all(map(str.isalnum, sample))
    )


def _factorise(sheet: Sheet, place: int) -> tuple[list[str], Ints] | None:
    """A column's distinct cells and each row's index among them, or None if they are too many."""
    numbers: dict[str, int] = {}
    codes = np.empty(len(sheet.rows), int)
    for row, cell in enumerate(each(sheet.cells[place])):
        if (number := numbers.setdefault(cell, len(numbers))) == MAX_ENTITIES:
            return None
        codes[row] = number
    spellings: dict[str, int] = {}  # of one label, which differ only in letter case or punctuation
    firsts = [
        spellings.setdefault(re.sub(r"[^\w.+-]", "", c.lower()), n) for c, n in numbers.items()
    ]
    kept, merged = np.unique(firsts, return_inverse=True)
    labels = list(numbers)
    return [labels[number] for number in kept], merged[codes]


def _join_registers(groups: list[RowGroup], clock_s: Floats) -> list[RowGroup]:
    """Join tariff registers that take turns, such as day and night, into one group."""
    families: dict[object, list[RowGroup]] = {}
    for number, one in enumerate(groups):
        named = meaning(one.labels[0] if one.labels else "")
        same = named.family, one.names, one.labels[1:], one.copy_number
        families.setdefault(same if named.is_flow and named.family else number, []).append(one)
    joined = []
    for first, *others in families.values():
        if others:
            places = np.sort(np.concatenate([one.places for one in (first, *others)]))
            if len(np.unique(clock_s[places])) > (1 - _REPEATS) * len(places):
                label = " + ".join(one.labels[0] for one in (first, *others))
                first, others = replace(first, places=places, labels=(label, *first.labels[1:])), []
        joined += [first, *others]
    return joined


def _by_repetition(
    one: RowGroup, sheet: Sheet, clock_s: Floats, untimed: list[int]
) -> list[RowGroup]:
    """Split unlabelled rows in which every time occurs n times into n groups."""
    times_s = clock_s[one.places]
    counts = np.unique(times_s, return_counts=True)[1]
    count = int(np.bincount(counts).argmax())
    if one.copy_number or len(counts) < 20 or not 1 < count < 10 or (counts == count).mean() < 0.9:
        return [one]
    order = np.argsort(times_s, kind="stable")
    nth = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
    if (np.diff(times_s) == 0).mean() < 0.4:  # one after the other, each with its repeated hour
        nth //= np.maximum(counts // count, 1).repeat(counts)
    copies = [np.sort(one.places[order[nth % count == number]]) for number in range(count)]
    if all(np.array_equal(sheet.cells[i][copies[0]], sheet.cells[i][copies[1]]) for i in untimed):
        return [one]
    return [replace(one, places=places, copy_number=n) for n, places in enumerate(copies, 1)]
