"""Feature archives: a lazy mapping over any feature file that we read, and the writer of ours."""

import json
import logging
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

import h5py
import numpy as np

from decoding.runtime.errors import DataError, name_some
from decoding.runtime.files import StrPath
from decoding.runtime.hdf5 import create_hdf5
from hmm.features.formats.detect import read_source
from hmm.features.formats.hdf5 import KIND, VERSION
from hmm.features.spec import FeatureSpec

_log = logging.getLogger(__name__)

_OTHERS_SUFFIXES = (".ark", ".scp", ".htk", ".npy", ".npz")


class FeatureArchive(Mapping[str, np.ndarray]):
    """A read-only mapping from utterance id to a (frames, dim) float32 array, read on demand.

    It may be shared between threads, and is pickled as its path. Ids come in sorted order.

    Attributes:
        path: An HDF5 file, a Kaldi ark or scp, an HTK file, or a list or folder of HTK files.
        files: `path`, and the files that it points into.
        layout: The name of its format.
        spec: Its static features; of kind ``external`` if another tool made them.
        dim: The number of columns.
        deltas: How many orders of derivatives follow the static columns.
        normalization: What was normalised for each speaker: ``none``, ``mean`` or ``variance``
            (which includes the mean).

    With ``static=True``, stored derivatives are left out, so that `deltas` is 0. `encoding` is
    that of a list that is not UTF-8.
    """

    def __init__(self, path: StrPath, *, static: bool = False, encoding: str | None = None) -> None:
        self.path = Path(path)
        self._arguments = self.path.absolute(), static, encoding
        source = read_source(self.path, encoding)
        self.files = frozenset({self.path, *source.files})
        entries = {unicodedata.normalize("NFC", name): e for name, e in source.entries.items()}
        if len(entries) < len(source.entries):
            raise DataError(f"{path}: two ids differ only in how their accents are encoded")
        self._entries = dict(sorted(entries.items()))
        dims = Counter(entry.dim for entry in entries.values() if entry.frames)
        if not dims:
            raise DataError(f"{path}: holds no features")
        stored = dims.most_common(1)[0][0]
        if odd := [f"{n} ({e.dim})" for n, e in entries.items() if e.frames and e.dim != stored]:
            raise DataError(
                f"{path}: most utterances have {stored} columns, but not {name_some(odd)}"
            )
        static_dim = source.spec.dim or stored // (source.deltas + 1)
        if static_dim * (source.deltas + 1) != stored:
            raise DataError(
                f"{path}: {stored} columns cannot be {source.spec} with {source.deltas} derivatives"
            )
        self.layout, self.spec, self.normalization = (
            source.layout,
            source.spec,
            source.normalization,
        )
        self.dim, self.deltas = (static_dim, 0) if static else (stored, source.deltas)

    def __getitem__(self, utterance: str) -> np.ndarray:
        entry = self._entries[utterance]
        if not entry.frames:
            return np.zeros((0, self.dim), np.float32)
        try:
            stored = entry.read()
        except OSError as error:
            raise DataError(f'{self.path}: "{utterance}" cannot be read ({error})') from None
        return _finite_float32(stored[:, : self.dim], self.path, utterance)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, utterance: object) -> bool:
        return utterance in self._entries

    # Mapping would compare by reading everything.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"FeatureArchive({str(self.path)!r})"

    def __reduce__(self) -> tuple[object, ...]:
        return _reopen, self._arguments

    def frames(self, utterance: str) -> int:
        """The number of frames of an utterance, without reading them."""
        return self._entries[utterance].frames


def _reopen(path: Path, static: bool, encoding: str | None) -> FeatureArchive:
    """A worker unpickles the archive for every task, and must not index it every time."""
    if not path.is_file():
        return FeatureArchive(path, static=static, encoding=encoding)
    status = path.stat()
    return _open_once(path, static, encoding, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _open_once(path: Path, static: bool, encoding: str | None, stamp: object) -> FeatureArchive:
    return FeatureArchive(path, static=static, encoding=encoding)


class ArchiveWriter:
    """Adds utterances to the archive that `create_archive` is writing."""

    def __init__(
        self, path: StrPath, file: h5py.File, dim: int | None, halves: bool = False
    ) -> None:
        self._path, self._file, self._dim, self._halves = path, file, dim, halves
        self._written: set[str] = set()

    def add(self, utterance: str, features: np.ndarray) -> None:
        """Store one (frames, dim) matrix."""
        if utterance in self._written:
            raise DataError(f'{self._path}: the id "{utterance}" is used twice')
        matrix = np.asarray(features)
        if matrix.ndim != 2 or matrix.shape[1] != (self._dim or matrix.shape[1]):
            raise DataError(
                f'{self._path}: "{utterance}" has shape {matrix.shape}; '
                f"expected (frames, {self._dim or 'dim'})"
            )
        self._dim = matrix.shape[1]
        name = self._dataset_name(utterance)
        matrix = _finite_float32(matrix, self._path, utterance)
        if self._halves and np.array_equal(halved := in_half_precision(matrix), matrix):
            matrix = halved
        dataset = self._file.create_dataset(name, data=matrix)
        if name != utterance:
            dataset.attrs["id"] = utterance
        self._written.add(utterance)

    def _dataset_name(self, utterance: str) -> str:
        """The id, unless HDF5 would change it (``/a``) or refuse it (``a/b`` beside ``a``)."""
        if "\0" in utterance or not utterance:
            raise DataError(f"{self._path}: {utterance!r} cannot be an utterance id")
        parts = utterance.split("/")
        clash = any("/".join(parts[:n]) in self._written for n in range(1, len(parts)))
        if clash or {"", "."} & set(parts) or utterance[0] == "%" or utterance in self._file:
            return "%" + quote(utterance, safe="")
        return utterance


@contextmanager
def create_archive(
    path: StrPath,
    spec: FeatureSpec,
    *,
    deltas: int = 0,
    normalization: str = "none",
    halves: bool = False,
) -> Iterator[ArchiveWriter]:
    """Write an archive, all or nothing. The options record what was done to the static features.

    With `halves`, as always for an encoder, a matrix is stored as float16 if that loses nothing.
    """
    halves |= spec.kind == "encoder"
    if Path(path).suffix.lower() in _OTHERS_SUFFIXES:
        _log.warning("%s: features are written as HDF5, whatever the name; end it in .h5", path)
    with create_hdf5(path, KIND, VERSION if halves else 1) as file:
        file.attrs["spec"] = json.dumps(spec.to_dict())
        file.attrs["deltas"] = deltas
        file.attrs["normalization"] = normalization
        yield ArchiveWriter(path, file, spec.dim and spec.dim * (deltas + 1), halves)


def write_features(
    path: StrPath, features: Mapping[str, np.ndarray], *, spec: FeatureSpec | None = None
) -> None:
    """Store (frames, dim) matrices by utterance id. Without a `spec`, they are ``external``."""
    with create_archive(path, spec or FeatureSpec("external")) as writer:
        for utterance, matrix in features.items():
            writer.add(utterance, matrix)


def in_half_precision(matrix: np.ndarray) -> np.ndarray:
    """Features lose nothing that matters in half the space."""
    return matrix.astype(np.float16) if np.abs(matrix).max(initial=0) < 6e4 else matrix


def _finite_float32(matrix: np.ndarray, path: StrPath, utterance: str) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.require(matrix, np.float32, ["C", "W", "A"])
    if not (finite := np.isfinite(result)).all():
        frame, column = np.argwhere(~finite)[0]
        value = "NaN" if np.isnan(result[frame, column]) else "an infinite value"
        raise DataError(f'{path}: "{utterance}" has {value} in frame {frame}, column {column}')
    return result
