"""Our own lattice archive: one HDF5 file, written as a stream and read lazily.

Each lattice has rows in five tables: its arcs, times, confidences, phone counts and phones. Row i
of ``offsets`` is where utterance i begins in each, were all laid end to end; an utterance without
times, say, has no rows there. ``scales`` has a row for each utterance (NaN: the default posterior
scale), and ``names`` is UTF-8 JSON of the ids, the words and the phones.

In format version 1 the tables are datasets. In version 2 each lattice is a record (see
`archive_records`) in the bytes of ``records``, and ``offsets`` has a sixth column for those.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from decoding.formats.lattices.archive_records import Columns, pack, unpack
from decoding.formats.source import Source, parse_json
from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import PhoneMarks
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from decoding.runtime.hdf5 import create_hdf5, open_hdf5, read_hdf5

KIND, VERSION = "lattice archive", 2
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
_BYTES_BUFFERED = 1 << 21
_BYTES_IN_CHUNK = 1 << 16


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
    sizes, waiting = [[0] * (len(_TABLES) + 1)], bytearray()
    with create_hdf5(path, KIND, VERSION) as file:
        for key, lattice in lattices:
            if key in scales:
                raise DataError(f"{path}: the utterance id {key} is used twice")
            own = lattice.scales
            scales[key] = own.lm_scale, own.word_penalty, own.posterior_scale or math.nan
            columns = _columns(lattice, words, phones)
            waiting += (record := pack(columns))
            sizes.append([*columns.rows(), len(record)])
            if len(waiting) > _BYTES_BUFFERED:
                _flush(file, waiting)
        _flush(file, waiting)
        file["offsets"] = np.cumsum(sizes, axis=0, dtype=np.int64)
        file["scales"] = np.array(list(scales.values()), np.float64).reshape(-1, 3)
        names = {"ids": list(scales), "words": list(words.index), "phones": list(phones.index)}
        file["names"] = np.frombuffer(json.dumps(names).encode(), np.uint8)


def _columns(lattice: Lattice, words: _Names, phones: _Names) -> Columns:
    durations = counts = spoken = nothing = np.empty(0)
    if marks := lattice.phones:
        durations, counts = marks.duration, np.diff(marks.offsets)
        spoken = phones.renumber(marks.phone, marks.names)
    times, sure = (nothing if own is None else own for own in (lattice.times, lattice.confidence))
    arcs = lattice.target, lattice.source, words.renumber(lattice.word, lattice.vocabulary)
    return Columns(times, sure, durations, lattice.acoustic, lattice.lm, *arcs, counts, spoken)


def _flush(file: h5py.File, waiting: bytearray) -> None:
    if "records" not in file:
        chunk = min(_BYTES_IN_CHUNK, len(waiting) + 1)
        file.create_dataset("records", (0,), "u1", maxshape=(None,), chunks=(chunk,))
    if waiting:
        records = file["records"]
        records.resize((len(records) + len(waiting),))
        records[-len(waiting) :] = np.frombuffer(bytes(waiting), np.uint8)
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


@lru_cache(maxsize=4)
def _shared(words: tuple[str, ...]) -> tuple[str, ...]:
    """Systems with one lexicon get the same object, and are combined without renumbering."""
    return words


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
        self._tables = [file[name] for name in self._stored]

    def _read_index(self, file: h5py.File) -> None:
        self._packed = int(file.attrs["format_version"]) > 1
        self._stored = {"records": np.dtype("u1")} if self._packed else _TABLES
        types = self._stored | {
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
        self._words = _shared(self._words)
        self._index = {key: row for row, key in enumerate(ids)}
        self._offsets, self._scales = file["offsets"][()], file["scales"][()]
        if not (
            {type(name) for name in (*ids, *self._words, *self._phones)} <= {str}
            and self._scales.shape == (len(self._index), 3)
            and self._offsets.shape == (len(ids) + 1, len(_TABLES) + self._packed)
            and (np.diff(self._offsets, axis=0, prepend=0) >= 0).all()
            and [(n,) for n in self._offsets[-1, -len(self._stored) :].tolist()]
            == [file[name].shape for name in self._stored]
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
            own = self._columns(row)
            if not len(own.word):
                raise DataError("the lattice has no arcs")
            marks = None
            if len(own.phone_counts):
                offsets = np.concatenate(([0], np.cumsum(own.phone_counts)))
                marks = PhoneMarks(offsets, own.phones.copy(), own.durations.copy(), self._phones)
            lm_scale, penalty, posterior_scale = self._scales[row].tolist()
            return Lattice.from_sorted(
                *(own.source, own.target, own.word, own.acoustic, own.lm),
                self._words,
                times=own.times if len(own.times) else None,
                scales=Scales(
                    lm_scale, penalty, None if math.isnan(posterior_scale) else posterior_scale
                ),
                phones=marks,
                confidence=own.confidences if len(own.confidences) else None,
            )
        except (DataError, UsageError, OSError) as error:
            raise DataError(f"{self.path}: utterance {key}: damaged {KIND}: {error}") from None

    def _columns(self, row: int) -> Columns:
        begins, ends = self._offsets[row : row + 2]
        if self._packed:
            record = self._tables[0][int(begins[-1]) : int(ends[-1])]
            return unpack(record, (ends - begins)[:-1].tolist())
        arcs, times, sure, counts, phones = (
            table[first:last] if last > first else np.empty(0, table.dtype)
            for table, first, last in zip(self._tables, begins.tolist(), ends.tolist(), strict=True)
        )
        by_arc = (arcs[name] for name in ("acoustic", "lm", "target", "source", "word"))
        return Columns._make([times, sure, phones["duration"], *by_arc, counts, phones["phone"]])
