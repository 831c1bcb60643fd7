"""Telling feature files apart by their content."""

import codecs
import gzip
import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from hmm.features.formats.hdf5 import H5PY_ERRORS, KIND, read_hdf5_features
from hmm.features.formats.htk import find_htk_header
from hmm.features.formats.kaldi import Ark
from hmm.features.formats.lists import Listed, parse_line, read_list, read_listed
from hmm.features.formats.source import Source

_HEAD_BYTES = 8192
# A text matrix breaks its line after "[", which an archive of posteriors does not.
_ARK = re.compile(r"\s*\S+(?: \0B[FDC]M| PKL\W|\s+\[[ \t]*(?:\r?\n|\]\s*\n\S+\s+\[[ \t]*\r?\n))")
_OTHER_ARK = re.compile(r"\s*\S+(?: \0B| NPY|\s+\[)")
_SCP = re.compile(r"\S+\s+(?:.+\.\w+:\d+|.+\.ark)(?:\[[\d:,]+\])?")


def read_source(path: Path, encoding: str | None = None) -> Source:
    """Index a feature file of any format, or a folder of them."""
    try:
        if reader := _find_reader(path, encoding):
            return reader()
        # What remains is probably a mistake, which the nearest reader can name.
        head = "" if path.is_dir() else _head(path, encoding)
        if _OTHER_ARK.match(head):
            return Ark(path).index()
        if path.suffix == ".scp":
            return read_list(path, encoding)
    except OSError as error:
        raise DataError(f"{error.filename or path}: {error.strerror or error}") from None
    raise DataError(
        f"{path}: not a feature file, or cut short; expected HDF5, a Kaldi ark or scp, or HTK "
        "parameter files (mbrl features makes one from audio)"
    )


def is_feature_file(path: StrPath, *, encoding: str | None = None) -> bool:
    """Whether a file or folder is meant as features, judged from its first bytes."""
    try:
        if Path(path).is_file() and h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return str(file.attrs.get("mbrl_kind", KIND)) == KIND
        return _find_reader(Path(path), encoding) is not None
    except H5PY_ERRORS:  # these include our own errors
        return False


def _find_reader(path: Path, encoding: str | None) -> Callable[[], Source] | None:
    if path.is_dir():
        if (path / "feats.scp").is_file():
            return partial(read_list, path / "feats.scp", encoding)
        return partial(read_listed, files) if (files := _htk_files(path)) else None
    if path.exists() and not path.is_file():
        raise DataError(f"{path}: features are read on demand, so they cannot come from a pipe")
    if find_htk_header(path):
        return partial(read_listed, [Listed(str(path), path.stem, path)])
    if h5py.is_hdf5(path):
        return partial(read_hdf5_features, path)
    head = _head(path, encoding)
    if _ARK.match(head):
        return lambda: Ark(path).index()
    line = next(iter(head.strip().splitlines()), "").strip()
    if _SCP.fullmatch(line) or _names_features(line, path.parent):
        return partial(read_list, path, encoding)
    return None


def _htk_files(folder: Path) -> list[Listed]:
    """The HTK files below a folder, and any others of their extension, which must be damaged."""
    files = sorted(path for path in folder.rglob("[!.]*") if path.is_file())
    headers = {file.suffix: header for file in files if (header := find_htk_header(file))}
    suffixes = {suffix for suffix, header in headers.items() if not header.is_waveform}
    wanted = [file for file in files if file.suffix in suffixes]
    return [Listed(str(folder), file.stem, file) for file in wanted]


def _names_features(line: str, folder: Path) -> bool:
    """Whether a line names an HTK file, or an offset into a file that exists."""
    if not line:
        return False
    try:
        item = parse_line("", line, folder)
        if not item.path.is_file():
            return False
        header = find_htk_header(item.path)
    except (OSError, ValueError):
        return False
    return item.offset is not None or (header is not None and not header.is_waveform)


def _head(path: Path, encoding: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as unzipped:
                head = unzipped.read(_HEAD_BYTES)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise DataError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return head.decode("utf-16", "replace")
    try:
        return head.removeprefix(codecs.BOM_UTF8).decode(encoding or "utf-8", "replace")
    except LookupError:
        raise UsageError(f'--encoding: "{encoding}" is not a known encoding') from None
