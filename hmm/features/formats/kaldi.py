"""Kaldi archives of matrices: binary (FM, DM), compressed (CM, CM2, CM3) and text."""

import codecs
import io
import os
import re
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import read_bytes, read_text
from hmm.features.formats.source import Entry, Source

_TYPES = {b"FM": "<f4", b"DM": "<f8", b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}
_LONGEST_ID = 4096
_LONGEST_LINE = 1 << 20
_ID = re.compile(rb"\s*(?:\xef\xbb\xbf)?\s*(\S+)[ \t]")
#: The codes at which CM's four percentiles of a column lie.
_KNOTS = 0, 64, 192, 255
_CODE_WEIGHTS = np.array([np.interp(np.arange(256), _KNOTS, row) for row in np.eye(4)])


class Ark:
    """One archive. Each read opens it anew, so threads share no file position."""

    def __init__(self, path: Path) -> None:
        self._path, absolute = path, path.absolute()
        self._open: Callable[[], BinaryIO] = lambda: absolute.open("rb")
        with self._open() as file:
            mark = file.read(2)
        if mark == b"\x1f\x8b":
            self._open = partial(io.BytesIO, read_bytes(path))
        elif mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            self._open = partial(io.BytesIO, read_text(path).encode())
        with self._open() as file:
            self._size = file.seek(0, os.SEEK_END)

    def index(self) -> Source:
        """Find every matrix, without reading the binary ones."""
        source = Source("Kaldi ark")
        with self._open() as file:
            while True:
                start = file.tell()
                head = file.read(_LONGEST_ID)
                if not head.strip():
                    if not head:
                        return source
                    continue
                if not (found := _ID.match(head)):
                    raise DataError(f"{self._path}: byte {start}: expected an id and a matrix")
                try:
                    name = found[1].decode()
                except UnicodeDecodeError:
                    raise DataError(f"{self._path}: byte {start}: the id is not UTF-8") from None
                file.seek(start + found.end())
                source.add(self._path, name, self._matrix(file, name))

    def entry(self, offset: int, name: str) -> Entry:
        """The matrix at a byte offset."""
        if offset >= self._size:
            raise DataError(f'{self._path}: "{name}" would lie past the end, at byte {offset}')
        with self._open() as file:
            file.seek(offset)
            return self._matrix(file, name)

    def _matrix(self, file: BinaryIO, name: str) -> Entry:
        """Index the matrix that begins here, and move to its end."""
        place, start = f'{self._path}: "{name}"', file.tell()
        head = file.read(32)
        if head.startswith(b"\0B"):
            frames, dim, size, decode = _binary_header(head, place)
            if start + size > self._size:
                raise DataError(f"{place} is cut short: it claims {frames} frames of {dim} values")
            file.seek(start + size)
        elif head.lstrip().startswith(b"["):
            file.seek(start)
            frames, dim = _skip_text(file, place)
            size, decode = file.tell() - start, partial(_decode_text, place, frames, dim)
        elif head.startswith(b"PKL"):
            raise DataError(f"{place} is a pickle, and pickles are never loaded")
        else:
            raise DataError(f"{place} is not a Kaldi matrix (byte {start} begins {head[:8]!r})")
        return Entry(frames, dim, partial(self._read, start, size, decode))

    def _read(self, start: int, size: int, decode: Callable[[bytes], np.ndarray]) -> np.ndarray:
        with self._open() as file:
            file.seek(start)
            if len(data := file.read(size)) < size:
                raise OSError(f"{self._path} has shrunk since it was opened")
        return decode(data)


def _binary_header(head: bytes, place: str) -> tuple[int, int, int, Callable[[bytes], np.ndarray]]:
    """Frames, columns, the bytes of the whole matrix, and a function that decodes those."""
    kind, _, rest = head[2:].partition(b" ")
    if kind not in _TYPES:
        found = "a vector" if kind in (b"FV", b"DV") else "something else, such as an alignment"
        raise DataError(f"{place} is not a matrix of features but {found}")
    layout = "<8xii" if kind.startswith(b"CM") else "<xixi"
    if len(rest) < struct.calcsize(layout):
        raise DataError(f"{place} is cut short")
    frames, dim = struct.unpack_from(layout, rest)
    if frames < 0 or dim < 0:
        raise DataError(f"{place} claims {frames} frames of {dim} values")
    size = 3 + len(kind) + struct.calcsize(layout) + frames * dim * np.dtype(_TYPES[kind]).itemsize
    size += 8 * dim if kind == b"CM" else 0
    return frames, dim, size, partial(_decode_binary, kind, frames, dim)


def _decode_binary(kind: bytes, frames: int, dim: int, data: bytes) -> np.ndarray:
    dtype = np.dtype(_TYPES[kind])
    values = np.frombuffer(data, dtype, offset=len(data) - frames * dim * dtype.itemsize)
    if dtype.kind == "f":
        return values.reshape(frames, dim)
    lowest, span = struct.unpack_from("<ff", data, 3 + len(kind))
    with np.errstate(invalid="ignore"):  # the archive names a NaN when it checks the result
        if kind != b"CM":
            return lowest + span / np.iinfo(dtype).max * values.reshape(frames, dim)
        percentiles = lowest + span / 65535 * np.frombuffer(data, "<u2", 4 * dim, 21)
        tables = percentiles.reshape(dim, 4) @ _CODE_WEIGHTS
    return np.take_along_axis(tables, values.reshape(dim, frames), axis=1).T


def _skip_text(file: BinaryIO, place: str) -> tuple[int, int]:
    frames = dim = 0
    while line := file.readline(_LONGEST_LINE):
        row, closed, rest = line.partition(b"]")
        if width := len(row.replace(b"[", b" ").split()):
            if frames and width != dim:
                raise DataError(f"{place} has {width} values in frame {frames}, and {dim} before")
            frames, dim = frames + 1, width
        if rest.strip():
            raise DataError(f'{place} has more after its "]", so it is not a matrix')
        if closed:
            return frames, dim
    raise DataError(f'{place} is cut short: its "[" is never closed')


def _decode_text(place: str, frames: int, dim: int, data: bytes) -> np.ndarray:
    fields = data.replace(b"[", b" ").replace(b"]", b" ").decode(errors="replace").split()
    try:
        return np.array(fields, np.float64).reshape(frames, dim)
    except ValueError as error:
        hint = "; use decimal points" if b"," in data else ""
        raise DataError(f"{place}: {error}{hint}") from None
