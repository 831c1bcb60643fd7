"""Doing ahead, on one more thread, work that will be wanted later.

Training keeps only part of the cores busy, since its updates are serial and its small steps wait
for the GIL. A search needs neither, and fills those gaps. Work that is handed to `ahead` may never
be done, so it must be of the kind that keeps its result, and is asked for again when it is needed.
"""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from decoding.runtime.parallel import available_cores, cores_in_use, current_map, using_map

_log = logging.getLogger(__name__)

_THREAD_NAME = "mbrl-ahead"
_active: ContextVar["_Background | None"] = ContextVar("background", default=None)


class _Background:
    def __init__(self) -> None:
        self.thread, self._shared_map = ThreadPoolExecutor(1, _THREAD_NAME), current_map()
        self.awaited = self.stopped = False

    def run(self, work: Callable[[], object]) -> None:
        try:
            with using_map(self._map):
                if not self.stopped:
                    work()
        except Exception as error:  # it will be met again by whoever needs the result
            _log.debug("work that was done ahead failed: %r", error)

    def _map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        """One task at a time, until someone waits for them. The rest then get all the cores."""
        done = 0
        while done < len(tasks) and not (self.awaited or self.stopped):
            yield function(tasks[done])
            done += 1
        rest = self._shared_map(lambda index: function(tasks[index]), range(done, len(tasks)))
        for result in () if self.stopped else rest:
            yield result
            if self.stopped:
                break
        if self.stopped:
            raise CancelledError


@contextmanager
def working_ahead() -> Iterator[None]:
    """Let `ahead` work in this block, if all of several cores are ours. What is left is dropped."""
    if not 1 < cores_in_use() == available_cores():
        yield
        return
    token = _active.set(background := _Background())
    try:
        yield
    finally:
        _active.reset(token)
        background.stopped = True
        background.thread.shutdown(cancel_futures=True)


def ahead(work: Callable[[], object]) -> None:
    """Start on `work` when all that was handed over before it is done."""
    if background := _active.get():
        background.thread.submit(background.run, work)


def is_ahead(thread_name: str | None = None) -> bool:
    """Whether a thread, by default this one, is that which works ahead."""
    return (thread_name or threading.current_thread().name).startswith(_THREAD_NAME)


@contextmanager
def holding(lock: "threading.RLock") -> Iterator[None]:
    """Hold a lock. If the thread that works ahead has it, that gets all the cores meanwhile."""
    if not lock.acquire(blocking=False):
        if background := _active.get():
            background.awaited = True
        try:
            lock.acquire()
        finally:
            if background:
                background.awaited = False
    try:
        yield
    finally:
        lock.release()
