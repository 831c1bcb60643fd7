"""Keeping BLAS to the calling thread.

We run one task for each core, so its threads would only compete with ours. They also change how a
matrix product is rounded, which would make results depend on the number of cores.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

_lock = threading.RLock()  # a generator that holds the limit may be collected at any moment
_limit = ExitStack()
_holders = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The BLAS libraries in this process. Finding them is slow, and only an import adds one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last thread has left its block."""
    global _holders
    with _lock:
        _holders += 1
    try:
        with _lock:
            libraries = _libraries(len(sys.modules))
            if any(library.num_threads != 1 for library in libraries.lib_controllers):
                _limit.enter_context(libraries.limit(limits=1))
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
