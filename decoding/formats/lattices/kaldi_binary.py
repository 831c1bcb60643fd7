"""Kaldi's binary lattice archives (``lat.1.gz``): an id, a space and an OpenFst vector FST."""

import re
import struct
from collections.abc import Iterator

import numpy as np

from decoding.formats.detection import FST_MAGIC
from decoding.formats.lattices.kaldi_graph import FINAL, KaldiArcs, kaldi_lattices
from decoding.formats.source import Source
from decoding.formats.symbols import NumberedWords
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError
from decoding.runtime.files import decode_text
from decoding.runtime.jit import inner_kernel, lean_kernel

_KEY = re.compile(rb"\s*(\S+) (?:\0B)?" + re.escape(FST_MAGIC))
_TYPES = re.compile(rb"\x06\0\0\0vector(?:\x10\0\0\0(compactlattice44)|\x08\0\0\0lattice4)")
_COUNTS = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_LONGEST_HEADER = 4096
_MOST_STATES = 100_000_000
_COMMON_NUMBERS = 1 << 19
_INFINITY = 0x7F800000  # as a float32
_MORE_DATA, _MORE_ROOM, _DAMAGED = -1, -2, -3


class _Window:
    """The part of the stream that is in memory."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self.data, self.position = chunks, b"", 0

    def extend(self, wanted: int) -> bool:
        """Read until `wanted` bytes lie ahead. Returns whether anything was added."""
        ahead = size = len(self.data) - self.position
        pieces = []
        while size < wanted and (piece := next(self._chunks, b"")):
            pieces.append(piece)
            size += len(piece)
        if pieces:
            self.data, self.position = b"".join([self.data[self.position :], *pieces]), 0
        return size > ahead


def read_binary(source: Source) -> Iterator[tuple[str, Lattice]]:
    return kaldi_lattices(source, binary_entries(source))


def binary_entries(source: Source) -> Iterator[tuple[str, None, KaldiArcs]]:
    window, words = _Window(source.chunks()), NumberedWords(source)
    key, table = "", np.empty((1 << 14, 6), np.int32)
    known = np.full(_COMMON_NUMBERS, -1, np.int32)
    while True:
        with source.utterance(f"after {key}"):
            window.extend(_LONGEST_HEADER)
        if not (found := _KEY.match(window.data, window.position)):
            if not window.data[window.position :].strip():
                return
            raise DataError(
                f"{source.path}: the archive is truncated or damaged after utterance {key}"
            )
        key, window.position = decode_text(found[1], source.path, source.encoding), found.end()
        with source.utterance(key):
            compact, start, states = _header(window)
            table, count = _arc_table(window, states, compact, table)
            tails, heads, labels, graph, acoustic, frames = table[:count].T.copy()
            word = _word_ids(labels, words, known)
        costs = graph.view(np.float32), acoustic.view(np.float32)
        yield key, None, KaldiArcs(start, tails, heads, word, *costs, frames, words.words, compact)


def _word_ids(labels: np.ndarray, words: NumberedWords, known: np.ndarray) -> np.ndarray:
    """Look the labels up in `words`, by way of an array of those that were seen before."""
    if _look_up(labels, known, found := np.empty_like(labels)):
        return found
    if labels.view(np.uint32).max(initial=0) >= len(known):
        return np.array([words[label] for label in labels.tolist()], np.int32)
    new = list(dict.fromkeys(labels[known.take(labels) < 0].tolist()))
    known[new] = [words[label] for label in new]
    return known.take(labels)


@lean_kernel
def _look_up(labels: np.ndarray, known: np.ndarray, found: np.ndarray) -> bool:
    for arc in range(len(labels)):
        if not 0 <= labels[arc] < len(known) or known[labels[arc]] < 0:
            return False
        found[arc] = known[labels[arc]]
    return True


def _header(window: _Window) -> tuple[bool, int, int]:
    if len(window.data) - window.position < 22 + _COUNTS.size:
        raise DataError("the archive is truncated")
    if not (types := _TYPES.match(window.data, window.position)):
        names = re.findall(rb"[a-z]\w+", window.data[window.position : window.position + 40])
        found = b" ".join(names[:2]).decode()
        raise DataError(f'the FST is of type "{found}", not a vector compactlattice44 or lattice4')
    window.position = types.end() + _COUNTS.size
    if window.position > len(window.data):
        raise DataError("the archive is truncated")
    _, flags, _, start, states, _ = _COUNTS.unpack_from(window.data, types.end())
    if flags:
        raise DataError("the FST has its own symbol tables or padding, which Kaldi never writes")
    if not 0 <= states <= _MOST_STATES:
        raise DataError(f"the header claims {states:,} states; the limit is {_MOST_STATES:,}")
    if states and not 0 <= start < states:
        raise DataError("the lattice has no complete path: it has no start state")
    return types[1] is not None, start, states


def _arc_table(
    window: _Window, states: int, compact: bool, table: np.ndarray
) -> tuple[np.ndarray, int]:
    """Parse one FST into the first rows of `table`, or of a larger one."""
    while True:
        data = np.frombuffer(window.data, np.uint8)
        count, end = _parse(data, window.position, states, compact, table)
        if count >= 0:
            window.position = end
            return table, count
        if count == _DAMAGED:
            raise DataError("the archive is damaged: a count or a state is out of range")
        if count == _MORE_ROOM:
            table = np.empty((4 * len(table), 6), np.int32)
        elif not window.extend(2 * (len(data) - window.position) + 1):
            raise DataError("the archive is truncated")


@inner_kernel
def _int32(data: np.ndarray, at: int) -> int:
    value = data[at] | data[at + 1] << 8 | data[at + 2] << 16 | data[at + 3] << 24
    return np.int64(np.int32(value))  # type: ignore[return-value]


@lean_kernel
def _parse(
    data: np.ndarray, at: int, states: int, compact: bool, table: np.ndarray
) -> tuple[int, int]:
    # A state is a final weight, a 64-bit count and that many arcs: input, output, weight, target.
    # A weight is two floats and, if compact, a counted string of transition ids. Each row of
    # `table` gets source, target, word, the two floats' bits, and frames.
    count = 0
    for state in range(states):
        arc, arcs = -1, 0
        while arc < arcs:
            if count == len(table):
                return _MORE_ROOM, at
            if at + (8 if arc >= 0 else 0) + 12 > len(data):
                return _MORE_DATA, at
            word = frames = 0
            if arc >= 0:
                word, frames = _int32(data, at + 4), 1 if _int32(data, at) else 0
                at += 8
            table[count, 3], table[count, 4] = _int32(data, at), _int32(data, at + 4)
            at += 8
            if compact:
                frames = _int32(data, at)
                if frames < 0:
                    return _DAMAGED, at
                at += 4 + 4 * frames
            if at + (4 if arc >= 0 else 8) > len(data):
                return _MORE_DATA, at
            value = _int32(data, at)
            if value < 0 or (value >= states if arc >= 0 else _int32(data, at + 4) != 0):
                return _DAMAGED, at
            table[count, 0], table[count, 2], table[count, 5] = state, word, frames
            if arc >= 0:
                table[count, 1] = value
                at, count = at + 4, count + 1
            else:
                table[count, 1], arcs = FINAL, value
                at, count = at + 8, count + (table[count, 3] != _INFINITY)
            arc += 1
    return count, at
