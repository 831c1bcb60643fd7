"""numba's cache of machine code, made quicker to read and aware of what a kernel is built from."""

import logging
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)


class KernelCache(FunctionCache):
    """The stored forms of one kernel."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that its compiler can translate, and scipy.linalg with it.
        # That takes longer than decoding an hour of speech, and stored code needs only the runtime.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            if (stored := self._load_overload(sig, target_context)) is not None:
                return stored
        _announce()
        target_context.refresh()
        return None

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba dates a kernel by its own file alone, though it holds the code of those it calls.
        return super()._index_key(sig, codegen), _ingredients(self._py_func)


@cache
def _announce() -> None:
    _log.info("Compiling code for this processor as it is needed; later runs skip this")


@cache
def _ingredients(function: FunctionType) -> int:
    """A checksum of a kernel's file, and of the kernels, modules and constants that it names."""
    parts: list[object] = [_checksum(function.__code__.co_filename)]
    for name in sorted(set(_names(function.__code__))):
        value = function.__globals__.get(name)
        inner = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if isinstance(value, int | float | str):
            parts.append(value)
        elif isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] not in ("math", "numpy"):
                parts.append(_checksum(getattr(value, "__file__", "")))
        elif isinstance(inner, FunctionType) and inner is not function:
            parts.append(_ingredients(inner))
    return zlib.crc32(repr(parts).encode())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _checksum(path: str) -> int:
    try:
        return zlib.crc32(Path(path).read_bytes())
    except OSError:  # typed at a prompt, or inside an archive
        return 0
