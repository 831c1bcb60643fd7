"""The files of an ensemble's folder, each listed with a checksum."""

import hashlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from decoding.runtime.errors import DataError

_Value = TypeVar("_Value")
_PLAIN_NAME = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*")


def file_digest(path: Path) -> str:
    """A hash of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class FolderWriter:
    """Writes each object once, however many systems hold it."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._written: dict[int, tuple[object, str]] = {}
        self.checksums: dict[str, str] = {}

    def add(self, name: str, thing: _Value, write: Callable[[Path, _Value], object]) -> str:
        """Write `thing` as `name`, or with a number if that is taken. Returns the name used."""
        if id(thing) not in self._written:
            stem, dot, suffixes = name.partition(".")
            number = 1
            while name in self.checksums:
                name = f"{stem}-{(number := number + 1)}{dot}{suffixes}"
            (self._root / name).parent.mkdir(parents=True, exist_ok=True)
            write(self._root / name, thing)
            self.checksums[name] = file_digest(self._root / name)
            self._written[id(thing)] = thing, name
        return self._written[id(thing)][1]


class FolderReader:
    """Reads each file once, and only if it is inside the folder and as it was written."""

    def __init__(self, manifest: Path, checksums: Mapping[str, str]) -> None:
        self._manifest, self._checksums = manifest, checksums
        self._read: dict[str, Any] = {}

    def path(self, name: str) -> Path:
        if name not in self._checksums or not _PLAIN_NAME.fullmatch(name):
            raise DataError(f'{self._manifest}: "{name}" is not one of the ensemble\'s own files')
        path = self._manifest.parent / name
        if not path.is_file():
            raise DataError(f"{path}: missing from the ensemble; copy its folder again, whole")
        if file_digest(path) != self._checksums[name]:
            raise DataError(
                f"{path}: damaged or changed, as its checksum is not that in "
                f"{self._manifest.name}; copy the ensemble's folder again"
            )
        return path

    def read(self, name: str, read: Callable[[Path], _Value]) -> _Value:
        if name not in self._read:
            self._read[name] = read(self.path(name))
        return self._read[name]
