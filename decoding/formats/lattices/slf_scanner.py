"""The fast way through SLF whose nodes and links have one-letter fields and no spaces in quotes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decoding.formats.lattices.scanning import (
    NEWLINE,
    SPACE,
    Scan,
    field_end,
    label_of,
    next_field,
    put_number,
)
from decoding.runtime.jit import inner_kernel, lean_kernel

#: The fields that are read, in the order of the columns. The last two are strings.
_FIELDS = "ISEtalrpWd"
_FIRST_STRING = _FIELDS.index("W")
_COLUMNS = np.array([_FIELDS.find(chr(byte)) for byte in range(256)], np.int8)
_EQUALS, _BACKSLASH, _QUOTE, _APOSTROPHE, _NODE, _LINK = map(ord, "=\\\"'IJ")
#: A run is a stretch of node lines or of link lines, or else one other line.
_KIND, _LINE, _FIRST, _LAST = range(4)


class IrregularError(Exception):
    """The lattice has a fault, which the reader in Python will name by its line."""


@dataclass
class ScannedLines:
    """The node lines or the link lines of one lattice, with the methods of `Lines`.

    Attributes:
        values: (lines, fields): numbers, or for strings their places in `names`.
        given: For each line, a bit for each field that it has.
    """

    values: np.ndarray
    given: np.ndarray
    names: list[str]

    def __post_init__(self) -> None:
        self._in_any = int(np.bitwise_or.reduce(self.given))
        self._in_all = int(np.bitwise_and.reduce(self.given))

    def __len__(self) -> int:
        return len(self.given)

    def _column(self, name: str, default: float) -> np.ndarray | None:
        bit = 1 << (column := _FIELDS.index(name))
        if not self._in_any & bit:
            return None
        own = self.values[:, column]
        return own.copy() if self._in_all & bit else np.where(self.given & bit, own, default)

    def floats(self, *names: str, default: str = "0") -> np.ndarray | None:
        return self._column(names[0], float(default))

    def indices(self, *names: str) -> np.ndarray:
        values = self._column(names[0], -1)
        if values is None or not (values.min() >= 0 and values.max() < 2**31):
            raise IrregularError
        if ((whole := values.astype(np.int64)) != values).any():
            raise IrregularError
        return whole

    def labels(self, *names: str) -> tuple[np.ndarray, list[str]] | None:
        values = self._column(names[0], len(self.names) - 1)
        return None if values is None else (values.astype(np.int64), self.names)


def scanned_lines(text: str) -> Iterator[tuple[int, str | tuple[str, ScannedLines]]] | None:
    """By line number, each other line, and each run of "I" or "J" lines; None if irregular."""
    if (scan := Scan.of(text)) is None:
        return None
    values, given = np.empty((scan.lines, len(_FIELDS))), np.zeros(scan.lines, np.int32)
    runs = np.empty((scan.lines, 4), np.int64)
    count = _scan(scan.data, values, given, runs, scan.slots, scan.labels, scan.hard, scan.counts)
    if count < 0 or not scan.finish(values):
        return None
    names = [*scan.names(), ""]
    return (
        (line, (chr(kind), ScannedLines(values[first:last], given[first:last], names)))
        if kind
        else (line, scan.string(first, last).strip())
        for kind, line, first, last in runs[:count].tolist()
    )


@lean_kernel
def _scan(
    data: np.ndarray,
    values: np.ndarray,
    given: np.ndarray,
    runs: np.ndarray,
    slots: np.ndarray,
    labels: np.ndarray,
    hard: np.ndarray,
    counts: np.ndarray,
) -> int:
    # A run's first and last are rows of `values`, or for another line bytes. Returns runs, or -1.
    at = line = row = count = 0
    while at < len(data):
        at, line = next_field(data, at), line + 1
        kind = data[at]
        if (kind == _NODE or kind == _LINK) and data[at + 1] == _EQUALS:  # noqa: SIM109
            if count == 0 or runs[count - 1, _KIND] != kind:
                runs[count, _KIND], runs[count, _LINE], runs[count, _FIRST] = kind, line, row
                count += 1
            while data[at] != NEWLINE:
                end = field_end(data, at)
                if end - at < 3 or data[at + 1] != _EQUALS or _may_hold_space(data, at + 2, end):
                    return -1
                column = _COLUMNS[data[at]]
                if column >= 0:
                    if given[row] & (1 << column):
                        return -1
                    given[row] |= 1 << column
                    if column >= _FIRST_STRING:
                        values[row, column] = label_of(data, at + 2, end, slots, labels, counts)
                        if values[row, column] < 0:
                            return -1
                    elif not put_number(data, at + 2, end, values, row, column, hard, counts):
                        return -1
                at = next_field(data, end)
            row += 1
            runs[count - 1, _LAST] = row
        elif kind != NEWLINE:
            runs[count, _KIND], runs[count, _LINE], runs[count, _FIRST] = 0, line, at
            while data[at] != NEWLINE:
                at += 1
            runs[count, _LAST], count = at, count + 1
        at += 1
    return count


@inner_kernel
def _may_hold_space(data: np.ndarray, start: int, end: int) -> bool:
    """Whether a value may go on past the white space at `end`, by a backslash or in quotes."""
    if data[start] == _QUOTE or data[start] == _APOSTROPHE:
        at = end
        while data[at] != NEWLINE:
            if data[at] == data[start] and data[at + 1] <= SPACE:
                return True
            at += 1
    return data[end - 1] == _BACKSLASH
