"""Scanning large text lattices in compiled code.

A scanner takes only the regular form that programs write, and gives up on anything else. The
reader in Python then has the last word, and it alone explains errors.
"""

import re

import numpy as np

from decoding.runtime.jit import inner_kernel

#: Below this many characters, Python is as fast.
LEAST_TEXT = 4000
NEWLINE, SPACE, TAB = 10, 32, 9
_ODD_SPACE = re.compile(r"[^\S \t\n]")
_POWERS = np.array([float(10**power) for power in range(23)])  # each is exact
_MOST_LABELS = 1 << 22


class Scan:
    """A text as bytes, with room for what a scanner finds in it.

    Attributes:
        slots: A hash table of distinct labels: 0, or 1 + a row of `labels`.
        labels: (labels, 2), each one's first and last + 1 byte, in order of appearance.
        hard: (numbers, 4), the row, column and bytes of each number that is left to Python.
        counts: How many rows of `labels` and of `hard` are filled.
    """

    def __init__(self, text: str) -> None:
        self.text = (text if text.endswith("\n") else text + "\n").encode()
        self.data = np.frombuffer(self.text, np.uint8)
        self.lines = self.text.count(b"\n")
        size = min(1 << (4 * self.lines).bit_length(), _MOST_LABELS)
        self.slots = np.zeros(size, np.int32)
        self.labels = np.empty((size // 2, 2), np.int64)
        self.hard = np.empty((3 * self.lines, 4), np.int64)
        self.counts = np.zeros(2, np.int64)

    @classmethod
    def of(cls, text: str) -> "Scan | None":
        is_plain = len(text) >= LEAST_TEXT and (text.isascii() or not _ODD_SPACE.search(text))
        return cls(text) if is_plain else None

    def string(self, start: int, end: int) -> str:
        return self.text[start:end].decode()

    def names(self) -> list[str]:
        spans, text = self.labels[: self.counts[0]].tolist(), self.text
        return [text[start:end].decode() for start, end in spans]

    def finish(self, values: np.ndarray) -> bool:
        """Put the hard numbers in their places, and say whether they all are numbers."""
        try:
            for row, column, start, end in self.hard[: self.counts[1]].tolist():
                values[row, column] = float(self.text[start:end])
        except ValueError:
            return False
        return True


@inner_kernel
def field_end(data: np.ndarray, at: int) -> int:
    while data[at] > SPACE:
        at += 1
    return at


@inner_kernel
def next_field(data: np.ndarray, at: int) -> int:
    while data[at] == SPACE or data[at] == TAB:
        at += 1
    return at


@inner_kernel
def index_of(data: np.ndarray, start: int, end: int) -> int:
    """A whole number of up to nine digits, or -1."""
    value = 0
    for at in range(start, end):
        if not 48 <= data[at] <= 57 or at - start > 8:
            return -1
        value = 10 * value + data[at] - 48
    return value if end > start else -1


@inner_kernel
def number_of(data: np.ndarray, start: int, end: int) -> float:
    """A decimal number, or NaN if it is none or is hard.

    With at most 15 digits and a power of ten up to 22, both are exact doubles, so one division
    rounds as Python's `float` does (Clinger, 1990).
    """
    at, digits, mantissa, point = start + (data[start] == 45), 0, 0, -1
    first = at
    while at < end and (48 <= data[at] <= 57 or (data[at] == 46 and point < 0)) and digits < 16:
        if data[at] == 46:
            point = at
        else:
            mantissa = 10 * mantissa + data[at] - 48
            digits += mantissa > 0
        at += 1
    power = point + 1 - at if point >= 0 else 0
    if digits > 15 or at - first <= (point >= 0):
        return np.nan
    if at < end:
        is_signed = data[at + 1] == 45 or data[at + 1] == 43
        exponent = index_of(data, at + 1 + is_signed, end)
        if data[at] != 101 or exponent < 0:
            return np.nan
        power += -exponent if data[at + 1] == 45 else exponent
    if abs(power) > 22:
        return np.nan
    value = mantissa / _POWERS[-power] if power < 0 else mantissa * _POWERS[power]
    return -value if data[start] == 45 else value


@inner_kernel
def put_number(
    data: np.ndarray,
    start: int,
    end: int,
    values: np.ndarray,
    row: int,
    column: int,
    hard: np.ndarray,
    counts: np.ndarray,
) -> bool:
    """Fill one place of `values`, or list it as hard. False if there is no room for that."""
    values[row, column] = value = number_of(data, start, end)
    if value != value:
        if counts[1] == len(hard):
            return False
        place = counts[1]
        hard[place, 0], hard[place, 1], hard[place, 2], hard[place, 3] = row, column, start, end
        counts[1] += 1
    return True


@inner_kernel
def label_of(
    data: np.ndarray,
    start: int,
    end: int,
    slots: np.ndarray,
    labels: np.ndarray,
    counts: np.ndarray,
) -> int:
    """The label's row in `labels`, to which it is added if it is new; -1 if that is full."""
    code = 0
    for at in range(start, end):
        code = ((code ^ data[at]) * 16777619) & 0xFFFFFFFF  # FNV-1a's step
    slot = (code ^ (code >> 15)) & (len(slots) - 1)
    while slots[slot] > 0:
        row = slots[slot] - 1
        at, other = start, labels[row, 0]
        if labels[row, 1] - other == end - start:
            while at < end and data[at] == data[other + at - start]:
                at += 1
            if at == end:
                return row
        slot = (slot + 1) & (len(slots) - 1)
    new = counts[0]
    if new == len(labels):
        return -1
    labels[new, 0], labels[new, 1], slots[slot] = start, end, new + 1
    counts[0] += 1
    return new
