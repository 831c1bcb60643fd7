"""Our own lattice archive: one HDF5 file, written as a stream and read lazily.

Format version 1. The tables ``arcs``, ``times``, ``confidences``, ``phone_counts`` and ``phones``
hold the rows of all utterances end to end. Row i of ``offsets`` is where utterance i begins in each
of them; an utterance without times, say, has no rows there. ``scales`` has a row for each
utterance (NaN: the default posterior scale), and ``names`` is UTF-8 JSON of the ids, the words and
the phones.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from decoding.formats.source import Source, parse_json
from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import PhoneMarks
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from decoding.runtime.hdf5 import create_hdf5, open_hdf5, read_hdf5

KIND, VERSION = "lattice archive", 1
_ARC = np.dtype(
    [("source", "<i4"), ("target", "<i4"), ("word", "<i4"), ("acoustic", "<f8"), ("lm", "<f8")]
)
_TABLES = {
    "arcs": _ARC,
    "times": np.dtype("<f8"),
    "confidences": np.dtype("<f8"),
    "phone_counts": np.dtype("<i4"),
    "phones": np.dtype([("phone", "<i4"), ("duration", "<f8")]),
}
_ROWS_BUFFERED = 200_000
_ROWS_IN_CHUNK = 2048


class _Names:
    """The names in a file. The first list seen is adopted whole, so its numbers do not change."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self._adopted: Sequence[str] | None = None
        self._adopted_count = 0

    def renumber(self, ids: np.ndarray, names: Sequence[str]) -> np.ndarray:
        if self._adopted is None:
            self._adopted, self.index = names, {n: i for i, n in enumerate(dict.fromkeys(names))}
            self._adopted_count = len(names) if len(self.index) == len(names) else 0
        if names is self._adopted and ids.max(initial=0) < self._adopted_count:
            return ids
        used, position = np.unique(ids, return_inverse=True)
        new = [self.index.setdefault(names[i], len(self.index)) for i in used.tolist()]
        return np.array(new, np.int32)[position]


def write_archive(path: StrPath, lattices: Iterable[tuple[str, Lattice]]) -> None:
    words, phones = _Names(), _Names()
    scales: dict[str, tuple[float, float, float]] = {}
    sizes = [[0] * len(_TABLES)]
    waiting: list[list[np.ndarray]] = []
    with create_hdf5(path, KIND, VERSION) as file:
        buffered = 0
        for key, lattice in lattices:
            if key in scales:
                raise DataError(f"{path}: the utterance id {key} is used twice")
            own = lattice.scales
            scales[key] = own.lm_scale, own.word_penalty, own.posterior_scale or math.nan
            waiting.append(_rows(lattice, words, phones))
            sizes.append([len(rows) for rows in waiting[-1]])
            if (buffered := buffered + lattice.arc_count) > _ROWS_BUFFERED:
                _flush(file, waiting)
                buffered = 0
        _flush(file, waiting, is_last=True)
        file["offsets"] = np.cumsum(sizes, axis=0, dtype=np.int64)
        file["scales"] = np.array(list(scales.values()), np.float64).reshape(-1, 3)
        names = {"ids": list(scales), "words": list(words.index), "phones": list(phones.index)}
        file["names"] = np.frombuffer(json.dumps(names).encode(), np.uint8)


def _rows(lattice: Lattice, words: _Names, phones: _Names) -> list[np.ndarray]:
    rows = {name: np.empty(0, dtype) for name, dtype in _TABLES.items()}
    rows["arcs"] = arcs = np.empty(lattice.arc_count, _ARC)
    for name in ("source", "target", "acoustic", "lm"):
        arcs[name] = getattr(lattice, name)
    arcs["word"] = words.renumber(lattice.word, lattice.vocabulary)
    if lattice.times is not None:
        rows["times"] = lattice.times
    if lattice.confidence is not None:
        rows["confidences"] = lattice.confidence
    if marks := lattice.phones:
        rows["phone_counts"] = np.diff(marks.offsets)
        rows["phones"] = np.empty(len(marks.phone), _TABLES["phones"])
        rows["phones"]["phone"] = phones.renumber(marks.phone, marks.names)
        rows["phones"]["duration"] = marks.duration
    return list(rows.values())


def _flush(file: h5py.File, waiting: list[list[np.ndarray]], *, is_last: bool = False) -> None:
    for column, (name, dtype) in enumerate(_TABLES.items()):
        rows = np.concatenate([np.empty(0, dtype), *(parts[column] for parts in waiting)])
        if name not in file:
            chunk = min(_ROWS_IN_CHUNK, len(rows) + 1) if is_last else _ROWS_IN_CHUNK
            file.create_dataset(
                name, (0,), dtype, maxshape=(None,), chunks=(chunk,), fletcher32=True
            )
        if len(rows):
            table = file[name]
            table.resize((len(table) + len(rows),))
            table[-len(rows) :] = rows
    waiting.clear()


def read_archive(source: Source) -> "LatticeArchive":
    return LatticeArchive(source.path)


def _reopen(path: Path) -> "LatticeArchive":
    """A worker unpickles the archive for every task, and must not index it every time."""
    status = path.stat()
    return _open_once(path, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=16)
def _open_once(path: Path, stamp: object) -> "LatticeArchive":
    return LatticeArchive(path)


class LatticeArchive(Mapping[str, Lattice]):
    """A read-only mapping from utterance id to lattice. It pickles as its path."""

    pickles_as_path = True

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        try:
            with read_hdf5(path, KIND, VERSION) as file:
                self._read_index(file)
        except (OSError, RuntimeError, TypeError, UnicodeError) as error:
            raise DataError(f"{path}: damaged {KIND}: {error}") from None
        file = open_hdf5(path)
        self._tables = [file[name] for name in _TABLES]

    def _read_index(self, file: h5py.File) -> None:
        types = _TABLES | {
            "offsets": np.dtype("<i8"),
            "scales": np.dtype("<f8"),
            "names": np.dtype("u1"),
        }
        for name, dtype in types.items():
            table = file[name]
            if not isinstance(table, h5py.Dataset) or table.dtype != dtype:
                raise TypeError(f'"{name}" has the wrong type')
            if table.nbytes > 100 * self.path.stat().st_size:
                raise TypeError(f'"{name}" claims far more data than the file holds')
        names = parse_json(file["names"][()].tobytes().decode(), str(self.path))
        ids, self._words, self._phones = (tuple(names[part]) for part in ("ids", "words", "phones"))
        self._index = {key: row for row, key in enumerate(ids)}
        self._offsets, self._scales = file["offsets"][()], file["scales"][()]
        if not (
            {type(name) for name in (*ids, *self._words, *self._phones)} <= {str}
            and self._scales.shape == (len(self._index), 3)
            and self._offsets.shape == (len(ids) + 1, len(_TABLES))
            and (np.diff(self._offsets, axis=0, prepend=0) >= 0).all()
            and [(n,) for n in self._offsets[-1].tolist()] == [file[name].shape for name in _TABLES]
        ):
            raise TypeError("its index does not fit its tables")

    def __reduce__(self) -> tuple[object, ...]:
        return _reopen, (self.path,)

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __contains__(self, key: object) -> bool:
        return key in self._index

    def __getitem__(self, key: str) -> Lattice:
        row = self._index[key]
        try:
            arcs, times, confidences, counts, phones = (
                table[first:last] if last > first else None
                for table, first, last in zip(
                    self._tables, *self._offsets[row : row + 2].tolist(), strict=True
                )
            )
            if arcs is None:
                raise DataError("the lattice has no arcs")
            marks = None
            if counts is not None:
                phones = np.empty(0, _TABLES["phones"]) if phones is None else phones
                offsets = np.concatenate(([0], np.cumsum(counts)))
                marks = PhoneMarks(
                    offsets, phones["phone"].copy(), phones["duration"].copy(), self._phones
                )
            lm_scale, penalty, posterior_scale = self._scales[row].tolist()
            return Lattice.from_sorted(
                *(arcs["source"], arcs["target"], arcs["word"], arcs["acoustic"], arcs["lm"]),
                self._words,
                times=times,
                scales=Scales(
                    lm_scale, penalty, None if math.isnan(posterior_scale) else posterior_scale
                ),
                phones=marks,
                confidence=confidences,
            )
        except (DataError, UsageError, OSError) as error:
            raise DataError(f"{self.path}: utterance {key}: damaged {KIND}: {error}") from None
