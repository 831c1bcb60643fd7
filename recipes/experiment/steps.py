"""A run's folder: steps that are done once, and done again only when what they rest on changes.

Each step leaves a stamp with a digest of its settings, inputs and code. The stamp is removed before
the step starts and written after its files are in place, so a kill at any moment leaves either a
finished step or none.
"""

import hashlib
import json
import logging
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from decoding.runtime.background import holding, is_ahead
from decoding.runtime.errors import DataError
from decoding.runtime.files import write_text
from decoding.runtime.hdf5 import check_version
from mbrl.leveraging.store import Done, digest
from mbrl.systems.files import file_digest
from recipes.release import release

__all__ = ["Done", "RunFolder", "digest", "file_digest", "open_run"]

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_handlers_lock = threading.Lock()


class RunFolder:
    """Open one with `open_run`."""

    def __init__(self, root: Path) -> None:
        self.root, self.scratch = root, root / "scratch"
        self._release = release()
        self._timings: dict[str, tuple[str, float]] = {}
        self._locks: dict[str, threading.RLock] = {}  # a step may be under way ahead of its turn

    @property
    def seconds(self) -> dict[str, float]:
        """The time that the steps in use took when they were done, by kind."""
        totals: dict[str, float] = {}
        for kind, seconds in list(self._timings.values()):
            totals[kind] = round(totals.get(kind, 0) + seconds, 2)
        return totals

    @property
    def seconds_by_step(self) -> dict[str, float]:
        return {title: seconds for title, (_, seconds) in list(self._timings.items())}

    def is_current(self, title: str, outputs: list[str], inputs: object) -> bool:
        """Whether `step` would find nothing to do."""
        stamp = _read_stamp(self._stamp_path(title))
        files = _describe(tuple(self.root / name for name in outputs))
        return stamp.get("key") == digest(self._release, inputs) and stamp.get("files") == files

    def _stamp_path(self, title: str) -> Path:
        return self.root / "steps" / f"{digest(title)[:16]}.json"

    def step(
        self,
        kind: str,
        title: str,
        outputs: list[str],
        inputs: object,
        build: Callable[..., Any],
        *,
        quiet: bool = False,
    ) -> Done:
        """Call ``build(*paths)`` unless its files are current. It may return plain data."""
        with holding(self._locks.setdefault(title, threading.RLock())):
            key, paths = digest(self._release, inputs), tuple(self.root / name for name in outputs)
            stamp_path = self._stamp_path(title)
            stamp = _read_stamp(stamp_path)
            if not self.is_current(title, outputs, inputs):
                stamp_path.unlink(missing_ok=True)
                _log.log(logging.DEBUG if quiet else logging.INFO, "%s", title)
                began = time.perf_counter()
                with _recording_warnings() as warnings:
                    value = build(*paths)
                stamp = {
                    "format_version": FORMAT_VERSION,
                    "release": self._release,
                    "title": title,
                    "key": key,
                    "files": _describe(paths),
                    "seconds": time.perf_counter() - began,
                    "warnings": warnings,
                    "value": value,
                }
                write_text(stamp_path, json.dumps(stamp))
                # Read back, so that a first run sees what a resumed one would.
                stamp = _read_stamp(stamp_path)
            elif title not in self._timings:
                for message in stamp["warnings"]:
                    _log.warning("%s: %s", title, message)
            self._timings[title] = kind, stamp["seconds"]
            return Done(key, paths, stamp["value"])


def _describe(paths: tuple[Path, ...]) -> list[str | None]:
    """Enough to notice a file that is gone or changed, even in a folder that has been copied."""

    def sample(path: Path) -> str:
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(1 << 20)
            file.seek(max(size - (1 << 20), len(head)))
            return f"{size} {hashlib.sha256(head + file.read()).hexdigest()[:16]}"

    return [sample(path) if path.is_file() else None for path in paths]


def _read_stamp(path: Path) -> dict[str, Any]:
    try:
        stamp = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    if not isinstance(stamp, dict):
        return {}
    check_version(path, stamp.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return stamp if {"seconds", "warnings", "value"} <= stamp.keys() else {}


@contextmanager
def _recording_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    early = is_ahead()

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if is_ahead(record.threadName) == early:
                messages.append(record.getMessage())

    handler = Recorder(logging.WARNING)
    loggers = [logging.getLogger(package) for package in ("decoding", "hmm", "mbrl")]
    # The lists are replaced and not changed, as the other thread may be going through one.
    with _handlers_lock:
        for logger in loggers:
            logger.handlers = [*logger.handlers, handler]
    try:
        yield messages
    finally:
        with _handlers_lock:
            for logger in loggers:
                logger.handlers = [own for own in logger.handlers if own is not handler]


@contextmanager
def open_run(root: Path) -> Iterator[RunFolder]:
    """Take the folder for one run, and clear what a killed run left half written."""
    (root / "steps").mkdir(parents=True, exist_ok=True)
    lock = FileLock(root / "steps" / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise DataError(f"{root}: another run is using this folder") from None
    folder = RunFolder(root)
    try:
        # A later release's folder is refused before anything in it is touched.
        stamps = [_read_stamp(path) for path in sorted(root.glob("steps/*.json"))]
        if stamps and not any(stamp.get("release") == release() for stamp in stamps):
            _log.warning("%s: its steps were made by other code, and will be done again", root)
        _clear(folder)
        try:
            yield folder
        finally:
            _clear(folder)
    finally:
        lock.release()


def _clear(folder: RunFolder) -> None:
    for leftover in folder.scratch.glob("mbrl-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    if folder.scratch.is_dir() and not any(folder.scratch.iterdir()):
        folder.scratch.rmdir()
    for depth in ("", "*/", "*/*/"):
        for part in list(folder.root.glob(f"{depth}.*.{'[0-9a-f]' * 8}.part")):
            shutil.rmtree(part) if part.is_dir() else part.unlink(missing_ok=True)
