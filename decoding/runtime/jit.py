"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and keep the machine code for the next process.

    numba dates a cached kernel by its own file only. After changing a kernel that another
    module's kernels call, delete the ``__pycache__`` folders.
    """
    return _compile(function)


def lean_kernel(function: _F) -> _F:
    """A `kernel` that allocates nothing, and so needs no reference counts on its arrays."""
    return _compile(function, _nrt=False)


def inner_kernel(function: _F) -> _F:
    """A `lean_kernel` that only other kernels call. Without a Python entry it compiles faster."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compile(function: _F, **options: Any) -> _F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home folder can be written
        return cast(_F, numba.njit(**options)(function))
