"""Where the loop keeps what each step makes.

A recipe hands the loop a store whose steps outlive the process, so that a run resumes. Without one,
the same steps are done in a temporary folder.
"""

import dataclasses
import hashlib
import json
import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Done:
    """A finished step. Its `key` stands for everything that went into it."""

    key: str
    paths: tuple[Path, ...]
    value: Any

    @property
    def path(self) -> Path:
        return self.paths[0]


def digest(*parts: object) -> str:
    """A hash of settings, finished steps and plain data."""

    def plain(value: Any) -> object:
        if isinstance(value, Done):
            return value.key
        return dataclasses.asdict(value) if dataclasses.is_dataclass(value) else str(value)  # type: ignore[arg-type]

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()


class Store(Protocol):
    """Does each step once."""

    root: Path
    scratch: Path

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
        """Call ``build(*paths)`` unless it has been done for these inputs. It may return data."""


class TemporaryStore:
    """A store that is gone when nothing uses it any more."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="mbrl-"))
        self.scratch = self.root / "scratch"
        self._done: dict[str, Done] = {}
        weakref.finalize(self, shutil.rmtree, self.root, ignore_errors=True)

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
        key, paths = digest(inputs), tuple(self.root / name for name in outputs)
        if title not in self._done or self._done[title].key != key:
            _log.log(logging.DEBUG if quiet else logging.INFO, "%s", title)
            self._done[title] = Done(key, paths, json.loads(json.dumps(build(*paths))))
        return self._done[title]
