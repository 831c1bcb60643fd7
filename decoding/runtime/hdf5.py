"""Opening HDF5 files safely, and stamping ours with their kind and format version."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import h5py
import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, replacing

#: No zlib or gzip stream unpacks to more times its size.
DEFLATE_LIMIT = 1100


def narrowed(values: np.ndarray, dtype: str) -> np.ndarray:
    """Floats in the narrower `dtype`, if that loses nothing. Anything else stays as it is."""
    with np.errstate(over="ignore"):
        narrow = values.astype(dtype)
    return narrow if values.dtype.kind == "f" and np.array_equal(narrow, values) else values


@contextmanager
def create_hdf5(path: StrPath, kind: str, version: int) -> Iterator[h5py.File]:
    """Write an HDF5 file of the given kind, all or nothing."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_file_locking(False, True)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)  # no time stamps
    # Buffered data is written as a dataset is freed, where h5py ignores a full disk.
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 0)
    with replacing(path) as temporary:
        try:
            with h5py.File(h5py.h5f.create(os.fsencode(temporary), fapl=access)) as file:
                file.attrs["mbrl_kind"] = kind
                file.attrs["format_version"] = version
                yield file
        except RuntimeError as error:  # how h5py reports a failure while closing
            if not (found := re.search(r"errno = (\d+)", str(error))):
                raise
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from None


def open_hdf5(path: StrPath) -> h5py.File:
    """Open any HDF5 file for reading. One that points into other files is refused."""
    try:
        file = h5py.File(path, "r")
    except FileNotFoundError:
        raise DataError(f"{path}: No such file or directory") from None
    except OSError as error:
        hint = "; on NFS, set HDF5_USE_FILE_LOCKING=FALSE" if "lock" in str(error) else ""
        raise DataError(f"{path}: cannot be read as HDF5 ({error}){hint}") from None

    try:
        _limit_cache(file)
        outside = _pointers(file)
    except (OSError, KeyError, RuntimeError, ValueError, SystemError) as error:
        file.close()
        raise DataError(f"{path}: the HDF5 file is damaged ({error})") from None
    if outside:
        file.close()
        raise DataError(f'{path}: "{outside[0]}" points into another file, which is not allowed')
    return file


def _limit_cache(file: h5py.File) -> None:
    """Left to grow, the metadata cache keeps 5 kB for each dataset, and gains no speed by it."""
    cache = file.id.get_mdc_config()
    cache.set_initial_size, cache.incr_mode, cache.decr_mode = True, 0, 0
    # It still grows at once to fit a large entry, such as a group's names.
    cache.initial_size = cache.min_size = 1 << 19
    file.id.set_mdc_config(cache)


def _pointers(file: h5py.File) -> list[str]:
    """The names of the links and datasets whose data is in other files."""

    def inside(name: bytes, link: int) -> bool:
        # By the low-level calls, which take a quarter of the time for a set's many datasets.
        if link != h5py.h5l.TYPE_HARD:
            return link == h5py.h5l.TYPE_SOFT
        if not isinstance(item := h5py.h5o.open(file.id, name), h5py.h5d.DatasetID):
            return True
        settings = item.get_create_plist()
        return not settings.get_external_count() and settings.get_layout() != h5py.h5d.VIRTUAL

    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    return [name.decode(errors="replace") for name, link in links if not inside(name, link)]


def check_version(path: StrPath, found: object, newest: int) -> None:
    """Refuse a stored file that a later release wrote."""
    if not str(found).isdecimal() or int(str(found)) > newest:
        raise DataError(
            f"{path}: format version {found}, but this release reads up to {newest}; upgrade mbrl"
        )


@contextmanager
def read_hdf5(path: StrPath, kind: str, newest: int) -> Iterator[h5py.File]:
    """Open one of our own files, checking its kind and version. Missing parts are named."""
    with open_hdf5(path) as file:
        if (found := file.attrs.get("mbrl_kind")) != kind:
            raise DataError(f"{path}: expected {kind}, found {found or 'another HDF5 file'}")
        check_version(path, file.attrs.get("format_version"), newest)
        try:
            yield file
        except KeyError as error:
            raise DataError(f"{path}: damaged {kind} file: {error.args[0]}") from None
