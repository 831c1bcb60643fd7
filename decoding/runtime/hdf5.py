"""Opening HDF5 files safely, and stamping ours with their kind and format version."""

from collections.abc import Iterator
from contextlib import contextmanager

import h5py

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, replacing


@contextmanager
def create_hdf5(path: StrPath, kind: str, version: int) -> Iterator[h5py.File]:
    """Write an HDF5 file of the given kind, all or nothing."""
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs["mbrl_kind"] = kind
        file.attrs["format_version"] = version
        yield file


def open_hdf5(path: StrPath) -> h5py.File:
    """Open any HDF5 file for reading. One that points into other files is refused."""
    try:
        file = h5py.File(path, "r")
    except FileNotFoundError:
        raise DataError(f"{path}: No such file or directory") from None
    except OSError as error:
        hint = "; on NFS, set HDF5_USE_FILE_LOCKING=FALSE" if "lock" in str(error) else ""
        raise DataError(f"{path}: cannot be read as HDF5 ({error}){hint}") from None

    def pointer(name: str, link: object) -> str | None:
        if isinstance(link, h5py.HardLink):
            item = file[name]
            inside = not isinstance(item, h5py.Dataset) or not (item.external or item.is_virtual)
        else:
            inside = isinstance(link, h5py.SoftLink)
        return None if inside else name

    if (name := file.visititems_links(pointer)) is not None:
        file.close()
        raise DataError(f'{path}: "{name}" points into another file, which is not allowed')
    return file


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
