"""numba's cache of machine code, made quicker to read and aware of what a kernel is built from."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from decoding.runtime.kernels.ingredients import ingredients

_log = logging.getLogger(__name__)


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba's form of the function, with our cache."""
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = _cache(function)
    return compiled


class _KernelCache(FunctionCache):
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
        return super()._index_key(sig, codegen), ingredients(self._py_func)


@cache
def _announce() -> None:
    _log.info("Compiling code for this processor as it is needed; later runs skip this")


def _cache(function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # neither the install nor the home folder can be written
        return _KernelCache(function)
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = _spare_cache()
        return _KernelCache(function)
    except (RuntimeError, OSError):
        return NullCache()
    finally:
        settings.CACHE_DIR = usual


def _spare_cache() -> str:
    """A temporary folder that is this user's alone, since what it holds is run."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"mbrl-kernels-{user}")
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return str(folder)
