"""Features in HDF5: our layout (also ESPnet's and lhotse's), RETURNN's, and h5features 1."""

import json
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.hdf5 import check_version, open_hdf5
from hmm.features.formats.source import Entry, Source
from hmm.features.spec import FeatureSpec

KIND = "features"
VERSION = 2  # adds the kind "encoder"; other kinds are still written as 1
NORMALIZATIONS = ("none", "mean", "variance")
_MAX_UTTERANCES = 2 * 10**7
#: h5py reports a damaged file in all these ways.
H5PY_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, SystemError)


def read_hdf5_features(path: Path) -> Source:
    """Index an HDF5 file. It stays open for as long as the result is in use."""
    try:
        with ExitStack() as on_failure:
            source = _index(path, on_failure.enter_context(open_hdf5(path)))
            on_failure.pop_all()
            return source
    except DataError:
        raise
    except H5PY_ERRORS as error:
        raise DataError(f"{path}: damaged feature file ({error})") from None


def _index(path: Path, file: h5py.File) -> Source:
    if (kind := file.attrs.get("mbrl_kind")) is not None:
        if kind != KIND:
            raise DataError(f"{path}: expected {KIND}, found {kind}")
        check_version(path, file.attrs.get("format_version"), VERSION)
        return _add_datasets(path, file, _read_settings(path, file))
    if {"inputs", "seqTags", "seqLengths"} <= file.keys():
        lengths = _read_index(path, file["seqLengths"])
        ends = np.cumsum(lengths[:, 0] if lengths.ndim == 2 else lengths, dtype=np.int64)
        return _add_ranges(path, file["inputs"], file["seqTags"], ends, Source("RETURNN HDF5"))
    groups = [
        group
        for name, group in [("/", file), *file.items()]
        if isinstance(group, h5py.Group) and {"features", "items", "index"} <= group.keys()
    ]
    if not groups:
        return _add_datasets(path, file, Source("HDF5, a dataset for each utterance"))
    source = Source("h5features")
    for group in groups:
        ends = _read_index(path, group["index"]).astype(np.int64) + 1
        _add_ranges(path, group["features"], group["items"], ends, source)
    return source


def _read_settings(path: Path, file: h5py.File) -> Source:
    try:
        spec = FeatureSpec.from_dict(json.loads(file.attrs["spec"]))
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    deltas, normalization = int(file.attrs["deltas"]), str(file.attrs["normalization"])
    if deltas < 0 or normalization not in NORMALIZATIONS:
        raise ValueError(f"{deltas} derivatives, normalization {normalization}")
    return Source("mbrl HDF5", {}, spec, deltas, normalization)


def _add_datasets(path: Path, file: h5py.File, source: Source) -> Source:
    names: list[str] = []
    file.visit_links(names.append)
    misshapen = []
    for name in names:
        if not isinstance(item := h5py.h5o.open(file.id, name.encode()), h5py.h5d.DatasetID):
            continue
        # The usual case goes by the low-level calls alone, in a third of the time.
        if "%" not in name and item.rank == 2 and item.dtype.kind == "f":
            frames, dim = item.shape
            source.add(path, name, Entry(frames, dim, partial(_read_dataset, file, name)))
            continue
        dataset = file[name]
        if dataset.dtype.kind == "f" and dataset.ndim != 2:
            misshapen.append(dataset)
            continue
        frames, dim = _matrix_shape(path, dataset)
        utterance = str(dataset.attrs.get("id", name)) if "%" in name else name
        source.add(path, utterance, Entry(frames, dim, partial(_read_dataset, file, name)))
    for dataset in misshapen:  # last, as compressed data among them is the better explanation
        _matrix_shape(path, dataset)
    return source


def _read_dataset(file: h5py.File, name: str) -> np.ndarray:
    # The low-level calls take a third of the time, which is spent holding the GIL.
    dataset = h5py.h5d.open(file.id, name.encode())
    # HDF5 widens half precision in software, far slower than NumPy.
    matrix = np.empty(dataset.shape, np.float16 if dataset.dtype == np.float16 else np.float32)
    if matrix.size:
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, matrix)
    return matrix


def _add_ranges(
    path: Path, rows: h5py.Dataset, tags: h5py.Dataset, ends: np.ndarray, source: Source
) -> Source:
    """Index utterances that lie one after another in `rows`."""
    total, dim = _matrix_shape(path, rows)
    names = _read_index(path, tags)
    bounds = [0, *ends.tolist()]
    if names.shape != ends.shape or bounds != sorted(bounds) or bounds[-1] != total:
        raise DataError(
            f"{path}: the index ({len(names)} ids, {len(ends)} lengths, {bounds[-1]} frames) "
            f'does not fit the {total} frames of "{rows.name}"'
        )
    for name, first, stop in zip(names, bounds, bounds[1:], strict=False):
        utterance = name.decode() if isinstance(name, bytes) else str(name)
        read = partial(rows.__getitem__, slice(first, stop))
        source.add(path, utterance, Entry(stop - first, dim, read))
    return source


def _read_index(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    usable = isinstance(dataset, h5py.Dataset) and dataset.ndim and all(dataset.shape[1:])
    if not usable or dataset.size > _MAX_UTTERANCES or dataset.nbytes > 25 * _MAX_UTTERANCES:
        raise DataError(
            f'{path}: "{dataset.name}" is not a list of up to {_MAX_UTTERANCES:,} items'
        )
    return dataset[()]


def _matrix_shape(path: Path, dataset: h5py.Dataset) -> tuple[int, int]:
    name = dataset.name.lstrip("/")
    if not isinstance(dataset, h5py.Dataset):
        raise DataError(f'{path}: "{name}" is a group, not a (frames, dim) matrix')
    if dataset.dtype.kind != "f":
        maker = (
            "SIDEKIT's" if dataset.dtype.kind in "iu" and dataset.ndim == 2 else "lhotse's lilcom"
        )
        raise DataError(
            f'{path}: "{name}" holds {dataset.dtype.name}, not floats, as after {maker} '
            "compression; store the features uncompressed (in lhotse, as numpy_hdf5)"
        )
    if dataset.ndim != 2:
        raise DataError(f'{path}: "{name}" has shape {dataset.shape}; expected (frames, dim)')
    return dataset.shape
