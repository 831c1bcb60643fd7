"""The fast way through compact text lattices, laid out as Kaldi prints them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from decoding.formats.lattices.kaldi_graph import FINAL, KaldiArcs, start_state
from decoding.formats.lattices.scanning import (
    NEWLINE,
    SPACE,
    Scan,
    field_end,
    index_of,
    label_of,
    next_field,
    put_number,
)
from decoding.formats.source import Source
from decoding.formats.symbols import NumberedWords, Vocabulary
from decoding.runtime.errors import DataError
from decoding.runtime.jit import inner_kernel, lean_kernel

_COMMA, _UNDERSCORE = 44, 95
_SOURCE, _TARGET, _LABEL, _FRAMES = range(4)
_ID_START, _ID_END, _LINE, _FIRST_ROW = range(4)


def scanned_entries(source: Source) -> Iterator[tuple[str, int, KaldiArcs]] | None:
    """Each lattice's id, line and arcs, or None if the file is not in the regular form."""
    if (scan := Scan.of(source.text)) is None:
        return None
    arcs, costs = np.empty((scan.lines, 4), np.int32), np.zeros((scan.lines, 2))
    entries = np.empty((scan.lines + 1, 4), np.int64)
    found = (scan.slots, scan.labels, scan.hard, scan.counts)
    if (count := _scan(scan.data, arcs, costs, entries, *found)) <= 0 or not scan.finish(costs):
        return None
    names = scan.names()
    if any("," in name for name in names) and all("," in n or n.isdecimal() for n in names):
        return None  # a weight, where a word's number is missing
    try:
        words = NumberedWords(source) if all(map(str.isdecimal, names)) else Vocabulary()
        known = [words[int(n)] if isinstance(words, NumberedWords) else words[n] for n in names]
        ids = np.array([*known, 0], np.int32)  # a final state's label is -1
    except DataError:
        return None
    tails, heads, rows, frames = arcs[: entries[count, _FIRST_ROW]].T
    columns = (tails, heads, ids[rows], *costs.T, frames)

    def lattices() -> Iterator[tuple[str, int, KaldiArcs]]:
        for (start, end, line, first), after in pairwise(entries[: count + 1].tolist()):
            own = [column[first : after[_FIRST_ROW]].copy() for column in columns]
            fields: list[Any] = [start_state(own[0], own[1]), *own, words.words]
            yield scan.string(start, end), line, KaldiArcs(*fields)

    return lattices()


@lean_kernel
def _scan(
    data: np.ndarray,
    arcs: np.ndarray,
    costs: np.ndarray,
    entries: np.ndarray,
    slots: np.ndarray,
    labels: np.ndarray,
    hard: np.ndarray,
    counts: np.ndarray,
) -> int:
    # An entry is an id alone on a line, then "from to word [weight]" and "state [weight]", then a
    # blank line. Returns the number of entries, or -1.
    at = line = row = count = 0
    is_open = lacks_arcs = False
    while at < len(data):
        start, line = next_field(data, at), line + 1
        end = field_end(data, start)
        at = next_field(data, end)
        if start == end:
            if lacks_arcs:  # then that "id" was a state, after a stray blank line
                return -1
            is_open = False
        elif not is_open:
            entries[count, _ID_START], entries[count, _ID_END] = start, end
            entries[count, _LINE], entries[count, _FIRST_ROW] = line, row
            count, is_open, lacks_arcs = count + 1, True, index_of(data, start, end) >= 0
        else:
            arcs[row, _SOURCE], arcs[row, _TARGET] = index_of(data, start, end), FINAL
            arcs[row, _LABEL], arcs[row, _FRAMES] = -1, 0
            end = at
            while 48 <= data[end] <= 57:
                end += 1
            if end > at and data[end] <= SPACE:
                arcs[row, _TARGET], start = index_of(data, at, end), next_field(data, end)
                end = field_end(data, start)
                arcs[row, _LABEL] = label_of(data, start, end, slots, labels, counts)
                if start == end or min(arcs[row, _TARGET], arcs[row, _LABEL]) < 0:
                    return -1
                at, lacks_arcs = next_field(data, end), False
            if data[at] != NEWLINE:
                at = _weight(data, at, arcs, costs, row, hard, counts)
            if at < 0 or arcs[row, _SOURCE] < 0:
                return -1
            row += 1
        if data[at] != NEWLINE:
            return -1
        at += 1
    entries[count, _FIRST_ROW] = row
    return -1 if lacks_arcs else count


@inner_kernel
def _weight(
    data: np.ndarray,
    at: int,
    arcs: np.ndarray,
    costs: np.ndarray,
    row: int,
    hard: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Read ``graph,acoustic[,1_1_1]``. Returns where the next field is, or -1."""
    for column in range(2):
        start = at
        while data[at] > SPACE and data[at] != _COMMA:
            at += 1
        if column == 0 and data[at] != _COMMA:
            return -1
        if not put_number(data, start, at, costs, row, column, hard, counts):
            return -1
        at += data[at] == _COMMA
    frames = 1 if data[at] > SPACE else 0
    while data[at] > SPACE and data[at] != _COMMA:
        frames, at = frames + (data[at] == _UNDERSCORE), at + 1
    arcs[row, _FRAMES] = frames
    return next_field(data, at)
