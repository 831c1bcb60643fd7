"""One lattice of an archive as a compressed record.

A record is a zlib stream of the `COLUMNS` in turn. Each is little-endian and lies in planes: the
first byte of every value, then the second, and so on, which leaves long runs of equal bytes.
"""

import zlib
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.jit import lean_kernel

#: Each column's table, by its place in a row of the archive's ``offsets``, and its type.
COLUMNS: tuple[tuple[int, np.dtype], ...] = (
    *[(0, np.dtype("<f8"))] * 2,  # acoustic, lm
    (1, np.dtype("<f8")),  # times
    (2, np.dtype("<f8")),  # confidences
    (4, np.dtype("<f8")),  # the phones' durations
    *[(0, np.dtype("<i4"))] * 3,  # source, target, word
    (3, np.dtype("<i4")),  # each arc's number of phones
    (4, np.dtype("<i4")),  # phones
)
MOST_EXPANSION = 1100  # no zlib stream unpacks to more times its size

_TABLES = np.array([table for table, _ in COLUMNS])
_WIDTHS = np.array([dtype.itemsize for _, dtype in COLUMNS])
# ISA-L is several times as fast as zlib, but is not built for every processor.
_zlib: Any = import_module("isal.isal_zlib") if find_spec("isal") else zlib


def pack(columns: Sequence[np.ndarray]) -> bytes:
    plain = b"".join(
        np.asarray(column, dtype).tobytes()
        for column, (_, dtype) in zip(columns, COLUMNS, strict=True)
    )
    planes, lengths = np.empty(len(plain), np.uint8), np.array([len(c) for c in columns])
    _to_planes(np.frombuffer(plain, np.uint8), lengths, _WIDTHS, planes)
    return bytes(_zlib.compress(planes, 1))


def unpack(record: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The columns, given the number of rows in each table."""
    lengths = rows[_TABLES]
    size = sum(n * width for n, width in zip(lengths.tolist(), _WIDTHS.tolist(), strict=True))
    stream = _zlib.decompressobj()
    try:
        planes = stream.decompress(record, min(size, MOST_EXPANSION * len(record)) + 1)
    except _zlib.error as error:
        raise DataError(f"its record cannot be unpacked ({error})") from None
    if len(planes) != size or not stream.eof:
        raise DataError("its record is not of the size that the index gives")
    plain, columns, at = np.empty(size, np.uint8), [], 0
    _from_planes(np.frombuffer(planes, np.uint8), lengths, _WIDTHS, plain)
    for length, (_, dtype) in zip(lengths.tolist(), COLUMNS, strict=True):
        columns.append(np.frombuffer(plain.data, dtype, length, at))
        at += length * dtype.itemsize
    return columns


@lean_kernel
def _to_planes(
    plain: np.ndarray, lengths: np.ndarray, widths: np.ndarray, planes: np.ndarray
) -> None:
    at = 0
    for column in range(len(lengths)):
        length, width = lengths[column], widths[column]
        for byte in range(width):
            for n in range(length):
                planes[np.uint64(at + byte * length + n)] = plain[np.uint64(at + n * width + byte)]
        at += length * width


@lean_kernel
def _from_planes(
    planes: np.ndarray, lengths: np.ndarray, widths: np.ndarray, plain: np.ndarray
) -> None:
    at = 0
    for column in range(len(lengths)):
        length, width = lengths[column], widths[column]
        for byte in range(width):
            for n in range(length):
                plain[np.uint64(at + n * width + byte)] = planes[np.uint64(at + byte * length + n)]
        at += length * width
