"""Split a table of several series: in blocks, or with a row for each direction or device."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from controller.arrays import Floats, Ints
from controller.errors import InputError
from controller.recordings.cells.names import key, meaning, unit_of
from controller.recordings.cells.numbers import is_number
from controller.recordings.columns import IGNORE, odd_rows_allowed
from controller.recordings.layouts import Layout, find
from controller.recordings.tables.body import Block
from controller.recordings.tables.sheet import Sheet, each

MAX_ENTITIES = 500
_REPEATS = 0.1  # of the rows share a time, at least, in a table of several series
_FLOWS_AT_MOST = 20  # labels, in a column that names the direction


@dataclass(frozen=True, eq=False)
class Series:
    places: Ints  # of its rows
    names: tuple[str, ...]  # its header
    labels: tuple[str, ...] = ()
    layer: int = 0  # counted from 1, for blocks that nothing but their order tells apart


def split(
    sheet: Sheet, clock_s: Floats, blocks: list[Block], free: list[int], layout: Layout
) -> tuple[list[Series], list[int]]:
    """The series, and which of the `free` columns hold their labels."""
    series = _by_block(sheet, clock_s, blocks)
    keys = [place for mark in layout.labels for place in find(mark, sheet.names)[:1]]
    keys = keys or _label_columns(sheet, clock_s, series, free)
    for place in keys:
        series = _by_label(series, sheet, place)
    if layout.changes_only:
        return series, keys
    joined = _join_registers(series, clock_s)
    lone = [one for one in joined if len(one.places) == 1]
    if keys and len(lone) <= odd_rows_allowed(len(clock_s)):
        joined = [one for one in joined if one not in lone]  # a garbled label leaves a gap
    return [layer for one in joined for layer in _by_turn(one, sheet, clock_s, free)], keys


def _too_many(sheet: Sheet) -> InputError:
    return InputError(f"{sheet.path}: more than the limit of {MAX_ENTITIES} entities")


def _by_label(series: list[Series], sheet: Sheet, place: int) -> list[Series]:
    if (coded := _coded(sheet, place)) is None:
        raise _too_many(sheet)
    labels, codes = coded
    parts = [
        replace(one, places=one.places[codes[one.places] == n], labels=(*one.labels, labels[n]))
        for one in series
        for n in np.unique(codes[one.places]).tolist()
    ]
    if len(parts) > MAX_ENTITIES:
        raise _too_many(sheet)
    return parts


def _by_block(sheet: Sheet, clock_s: Floats, blocks: list[Block]) -> list[Series]:
    """Blocks go on from one another, unless they differ in their header or cover the same time."""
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
    groups: dict[tuple[tuple[str, ...], str, int], list[Ints]] = {}
    for (block, places), start in zip(filled, starts, strict=True):
        title = block.title if titled else ""
        seen[start, title] += 1
        groups.setdefault((block.names, title, seen[start, title]), []).append(places)
    if len(groups) > MAX_ENTITIES:
        raise _too_many(sheet)
    layered = max(seen.values()) > 1
    return [
        Series(np.concatenate(parts), names, (title,) if title else (), layer * layered)
        for (names, title, layer), parts in groups.items()
    ]


def _flows_in(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(key(name) if meaning(name).is_flow or unit_of(name) else "" for name in names)


def _label_columns(
    sheet: Sheet, clock_s: Floats, series: list[Series], free: list[int]
) -> list[int]:
    """One that names flows, and then whichever best tell apart the rows that share a time."""
    coded = {i: c for i in free if _may_label(sheet, i) and (c := _coded(sheet, i)) is not None}
    if not coded:
        return []
    group = np.unique(clock_s, return_inverse=True)[1] * len(series)
    for number, one in enumerate(series):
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
    """Text, or whole numbers under a name that is no flow's, like a meter's number."""
    name, sample = sheet.names[place], sheet.sample(place)
    if not any(map(is_number, sample)):
        return bool(sample)
    said = meaning(name)
    coded = (
        not (said.is_flow or said.likely or unit_of(name)) and len(set(sample)) <= len(sample) / 2
    )
    return (
        coded
        and (said.role in (None, IGNORE) or len(set(sample)) < 5)
        and all(map(str.isalnum, sample))
    )


def _coded(sheet: Sheet, place: int) -> tuple[list[str], Ints] | None:
    """A column's distinct cells and each row's number among them, or None if they are too many."""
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


def _join_registers(series: list[Series], clock_s: Floats) -> list[Series]:
    """A meter that lists its day or its night register, whichever was running, is one series."""
    families: dict[object, list[Series]] = {}
    for number, one in enumerate(series):
        said = meaning(one.labels[0] if one.labels else "")
        same = said.family, one.names, one.labels[1:], one.layer
        families.setdefault(same if said.is_flow and said.family else number, []).append(one)
    joined = []
    for first, *others in families.values():
        if others:
            places = np.sort(np.concatenate([one.places for one in (first, *others)]))
            if len(np.unique(clock_s[places])) > (1 - _REPEATS) * len(places):
                label = " + ".join(one.labels[0] for one in (first, *others))
                first, others = replace(first, places=places, labels=(label, *first.labels[1:])), []
        joined += [first, *others]
    return joined


def _by_turn(one: Series, sheet: Sheet, clock_s: Floats, free: list[int]) -> list[Series]:
    """Unlabelled rows that share each time, with other values, are as many series."""
    times_s = clock_s[one.places]
    counts = np.unique(times_s, return_counts=True)[1]
    turns = int(np.bincount(counts).argmax())
    if one.layer or len(counts) < 20 or not 1 < turns < 10 or (counts == turns).mean() < 0.9:
        return [one]
    order = np.argsort(times_s, kind="stable")
    turn = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
    if (np.diff(times_s) == 0).mean() < 0.4:  # one after the other, each with its repeated hour
        turn //= np.maximum(counts // turns, 1).repeat(counts)
    layers = [np.sort(one.places[order[turn % turns == number]]) for number in range(turns)]
    if all(np.array_equal(sheet.cells[i][layers[0]], sheet.cells[i][layers[1]]) for i in free):
        return [one]
    return [replace(one, places=places, layer=n) for n, places in enumerate(layers, 1)]
