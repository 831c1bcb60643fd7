"""The files that hold processed features while they are needed.

Training writes all its features anew many times over. The system supplies fresh pages for a file
up to twenty times as slowly as it overwrites old ones, so files that are done with are used again.
"""

import mmap
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from decoding.runtime.files import StrPath, replacing
from decoding.runtime.parallel import is_on_cluster

_MOST_SPARE = 16
_LEAST_MAPPED = 1 << 20  # bytes
_open: "weakref.WeakValueDictionary[object, Scratch]" = weakref.WeakValueDictionary()


class Scratch:
    """A temporary folder, which goes with the last of its users."""

    def __init__(self, parent: StrPath | None) -> None:
        if parent is not None:
            Path(parent).mkdir(parents=True, exist_ok=True)
        self.path = Path(tempfile.mkdtemp(prefix="mbrl-", dir=parent)).resolve()
        self._numbers, self._spare = count(), list[tuple[int, Path]]()
        self._lock = threading.RLock()  # a file may be collected at any moment
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    @classmethod
    def under(cls, parent: StrPath | None) -> "Scratch":
        """The one that this process has in `parent`, by default the system's temporary folder."""
        key = os.getpid(), Path(tempfile.gettempdir() if parent is None else parent).resolve()
        if (found := _open.get(key)) is None or not found.path.is_dir():
            found = _open[key] = cls(parent)
        return found

    def new_file(self) -> "ScratchFile":
        return ScratchFile(self.path / f"{next(self._numbers)}.f32", self)

    def keep_spare(self, path: Path) -> None:
        with self._lock, suppress(OSError):
            self._spare.append((path.stat().st_size, path))
            if len(self._spare) > _MOST_SPARE:
                self._spare.pop(0)[1].unlink()

    def take_spare(self, size: int) -> Path | None:
        """The spare file that is nearest in size, unless it is over twice as large."""
        with self._lock:
            fitting = [spare for spare in list(self._spare) if size // 2 <= spare[0] <= 2 * size]
            best = min(fitting, key=lambda spare: abs(spare[0] - size), default=None)
            if best is None or best not in self._spare:
                return None
            self._spare.remove(best)
            return best[1]


class _Mapping(mmap.mmap):
    owner: "ScratchFile"  # which must not be used again while an array shows it


class ScratchFile:
    """Rows of float32. A copy that was sent to another process does not own the file."""

    def __init__(self, path: Path, scratch: Scratch | None = None) -> None:
        self.path, self._scratch = path, scratch
        if scratch:
            weakref.finalize(self, scratch.keep_spare, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScratchFile, (self.path,)

    def write(self, parts: Iterable[np.ndarray], rows: int) -> int:
        """Store so many rows, given in parts, and return their width."""
        rest = (np.ascontiguousarray(part, np.float32) for part in parts)
        first = next(rest)
        # On a cluster a task may run again, while its first result is being read.
        with replacing(self.path) as temporary:
            spare = self._scratch and self._scratch.take_spare(4 * rows * first.shape[1])
            if spare:
                spare.rename(temporary)
            with temporary.open("r+b" if spare else "wb") as file:
                for part in chain([first], rest):
                    file.write(part.data)
        return int(first.shape[1])

    def read(self, first: int, rows: int, width: int) -> np.ndarray:
        """Some rows. Changing them does not change the file."""
        start, count = 4 * first * width, rows * width
        # A mapping holds a file open, which many small parts must not do. And on a shared disk, a
        # mapped file that another machine replaces would end the process.
        if 4 * count < _LEAST_MAPPED or self._scratch is None or is_on_cluster():
            return np.fromfile(self.path, np.float32, count, offset=start).reshape(rows, width)
        skip = start % mmap.ALLOCATIONGRANULARITY
        with self.path.open("rb") as file:
            mapped = _Mapping(
                file.fileno(), skip + 4 * count, access=mmap.ACCESS_COPY, offset=start - skip
            )
        mapped.owner = self
        return np.frombuffer(mapped, np.float32, count, skip).reshape(rows, width)
