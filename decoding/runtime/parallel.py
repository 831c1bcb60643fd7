"""Parallel work over utterances or shards, through one executor, with progress reports.

Results come back in the order of the tasks, and callers cut their tasks without looking at the
number of workers, so no result depends on it.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from decoding.runtime.errors import UsageError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

#: Wraps an iterable, given its length and a label, to show how far it has come.
Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]

_pool: ContextVar[tuple[Executor, int] | None] = ContextVar("pool", default=None)
_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_executor(executor: Executor, size: int) -> Iterator[None]:
    """Send the block's parallel work to `executor`, which runs `size` tasks at a time."""
    token = _pool.set((executor, size))
    try:
        yield
    finally:
        _pool.reset(token)


@contextmanager
def workers(jobs: int | None = None) -> Iterator[None]:
    """Run the block's parallel work on `jobs` threads (default: one for each core).

    Outside such a block, work runs in the calling thread.
    """
    if jobs is not None and jobs < 1:
        raise UsageError(f"--jobs must be at least 1, not {jobs}")
    size = jobs or available_cores()
    executor = ThreadPoolExecutor(size)
    try:
        with using_executor(executor, size):
            yield
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def tracking(tracker: Tracker) -> Iterator[None]:
    """Report the progress of the block's long steps to `tracker`."""
    token = _tracker.set(tracker)
    try:
        yield
    finally:
        _tracker.reset(token)


def progress(items: Iterable[_Task], total: int, label: str | None) -> Iterable[_Task]:
    """Pass `items` through, showing progress if there is a label and someone is watching."""
    tracker = _tracker.get()
    return tracker(items, total, label) if tracker and label else items


def parallel_map(
    function: Callable[[_Task], _Result], tasks: Sequence[_Task], label: str | None = None
) -> Iterable[_Result]:
    """Yield ``function(task)`` for each task in order, with few results waiting in memory.

    To run on a cluster, `function` must be a module-level function or a `partial` of one.
    """
    pool = _pool.get()
    results = map(function, tasks) if pool is None else _in_order(function, tasks, *pool)
    return progress(results, len(tasks), label)


def _in_order(
    function: Callable[[_Task], _Result], tasks: Sequence[_Task], executor: Executor, size: int
) -> Iterator[_Result]:
    waiting = iter(tasks)
    running: deque[Future[_Result]] = deque(
        executor.submit(function, task) for task in islice(waiting, 3 * size)
    )
    try:
        while running:
            result = running.popleft().result()
            running.extend(executor.submit(function, task) for task in islice(waiting, 1))
            yield result
    finally:
        for future in running:
            future.cancel()
