"""One lattice of an archive as a compressed record.

A record is a zlib stream of little-endian values. First come the times, the confidences and the
phones' durations, as float64. Then come the acoustic and the LM scores, as float32 if that loses
nothing, which the record's length tells. Last are the whole numbers, as int32 in planes: the first
byte of each, then the second, and so on, which leaves long runs of equal bytes. Those are each
arc's target less the one before it, its target less its source, its word and its number of phones,
and then the phones.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import fast_zlib
from decoding.runtime.hdf5 import DEFLATE_LIMIT, narrowed

_zlib = fast_zlib()


class Columns(NamedTuple):
    """A lattice's arrays, unchecked. Those that it lacks are empty."""

    times: np.ndarray
    confidences: np.ndarray
    durations: np.ndarray
    acoustic: np.ndarray
    lm: np.ndarray
    target: np.ndarray
    source: np.ndarray
    word: np.ndarray
    phone_counts: np.ndarray
    phones: np.ndarray

    def rows(self) -> list[int]:
        """Its rows in each of the archive's five tables."""
        tables = self.word, self.times, self.confidences, self.phone_counts, self.phones
        return [len(column) for column in tables]


def pack(columns: Columns) -> bytes:
    scores = np.concatenate([columns.acoustic, columns.lm], dtype="<f8")
    steps = np.diff(columns.target, prepend=0), columns.target - columns.source
    numbers = np.concatenate([*steps, *columns[7:]]).astype("<i4")
    parts = (
        np.concatenate(columns[:3], dtype="<f8"),
        narrowed(scores, "<f4"),
        numbers.view(np.uint8).reshape(-1, 4).T,
    )
    return bytes(_zlib.compress(b"".join(part.tobytes() for part in parts), 1))


def unpack(record: np.ndarray, rows: list[int]) -> Columns:
    """The reverse of `pack`, given `Columns.rows`."""
    arcs, times, confidences, counts, phones = rows
    doubles, whole = times + confidences + phones, 3 * arcs + counts + phones
    rest, stream = 8 * doubles + 4 * whole, _zlib.decompressobj()
    try:
        data = stream.decompress(record, min(rest + 16 * arcs, DEFLATE_LIMIT * len(record)) + 1)
    except _zlib.error as error:
        raise DataError(f"its record cannot be unpacked ({error})") from None
    if len(data) - rest not in (8 * arcs, 16 * arcs) or not stream.eof:
        raise DataError("its record is not of the size that the index gives")
    kind = "<f4" if len(data) - rest == 8 * arcs else "<f8"
    planes = np.frombuffer(data, np.uint8, offset=len(data) - 4 * whole).reshape(4, -1)
    numbers = np.empty((whole, 4), np.uint8)
    for byte, plane in enumerate(planes):
        numbers[:, byte] = plane
    step, span, *others = _cut(numbers.view("<i4").ravel(), arcs, arcs, arcs, counts, phones)
    target = step.cumsum(dtype=np.int32)
    floats = _cut(np.frombuffer(data, "<f8", doubles).copy(), times, confidences, phones)
    floats += _cut(np.frombuffer(data, kind, 2 * arcs, 8 * doubles).astype(float), arcs, arcs)
    return Columns._make([*floats, target, target - span, *others])


def _cut(values: np.ndarray, *lengths: int) -> list[np.ndarray]:
    return [values[first:stop] for first, stop in pairwise(accumulate(lengths, initial=0))]
