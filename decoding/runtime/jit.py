"""The one way in which kernels are compiled."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import NullCache

from decoding.runtime.kernel_cache import KernelCache

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and keep the machine code for the next process."""
    return _compile(function)


def lean_kernel(function: _F) -> _F:
    """A `kernel` that allocates nothing, and so needs no reference counts on its arrays."""
    return _compile(function, _nrt=False)


def inner_kernel(function: _F) -> _F:
    """A `lean_kernel` that only other kernels call. Without a Python entry it compiles faster."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compile(function: _F, **options: Any) -> _F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = _cache(function)
    return cast(_F, compiled)


def _cache(function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # neither the install nor the home folder can be written
        return KernelCache(function)
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = _spare_cache()
        return KernelCache(function)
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
