"""The one way in which kernels are compiled."""

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from decoding.runtime.kernels.entries import Entry, load_entries

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and keep the machine code for the next process."""
    return cast(_F, _Kernel(function))


def lean_kernel(function: _F) -> _F:
    """A `kernel` that allocates nothing. Once it is compiled, calling it does not import numba."""
    return cast(_F, _Kernel(function, _nrt=False))


def inner_kernel(function: _F) -> _F:
    """A `lean_kernel` that only other kernels call. Without a Python entry it compiles faster."""
    return cast(_F, _Kernel(function, _nrt=False, no_cpython_wrapper=True, forceinline=True))


class _Kernel:
    """Stands for numba's dispatcher, which is made only if no stored entry takes a call."""

    _lock = threading.RLock()

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._seen = function, 0
        self._options = options | {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        for entry in () if named else self._entries:
            if (result := entry(arguments)) is not NotImplemented:
                return result
        result = self._dispatcher(*arguments, **named)
        if "_nrt" in self._options and self._seen < len(getattr(self._dispatcher, "overloads", ())):
            self._store_entries()
        return result

    @cached_property
    def _entries(self) -> list[Entry]:
        return load_entries(self.py_func) if "_nrt" in self._options else []

    @cached_property
    def _dispatcher(self) -> Any:
        from decoding.runtime.kernels.numba_cache import dispatcher

        with self._lock:  # two threads must not each compile their own
            made = vars(self).get("_dispatcher") or dispatcher(self.py_func, self._options)
            return vars(self).setdefault("_dispatcher", made)

    def _store_entries(self) -> None:
        from numba.core.compiler_lock import global_compiler_lock

        from decoding.runtime.kernels.linking import store_entry

        with global_compiler_lock:
            for compiled in list(self._dispatcher.overloads.values())[self._seen :]:
                store_entry(self.py_func, compiled)
                self._seen += 1

    def __getattr__(self, name: str) -> Any:
        # Among these is `_numba_type_`, by which numba knows a kernel that another one calls.
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> Any:
        return self._dispatcher.__reduce__()
