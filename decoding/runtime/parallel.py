"""Parallel work over utterances or shards, through one executor, with progress reports.

Results come back in the order of the tasks, and callers cut their tasks without looking at the
number of workers, so no result depends on it.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import UsageError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

#: Wraps an iterable, given its length and a label, to show how far it has come.
Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]

_Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_map: ContextVar[_Map] = ContextVar("map", default=map)
_on_cluster: ContextVar[bool] = ContextVar("on_cluster", default=False)
_size: ContextVar[int] = ContextVar("size", default=1)
_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def using_executor(executor: Executor, size: int) -> Iterator[None]:
    """Send the block's parallel work to `executor`, which runs `size` tasks at a time."""
    with _setting(_map, partial(_in_order, executor, size)), _setting(_size, size):
        yield


def current_map() -> _Map:
    """What `parallel_map` now runs its tasks by."""
    return _map.get()


def using_map(function: _Map) -> AbstractContextManager[None]:
    """Run the block's tasks by `function`, which is like `map`."""
    return _setting(_map, function)


def is_on_cluster() -> bool:
    """Whether parallel work now goes to a scheduler's workers."""
    return _on_cluster.get()


def cores_in_use() -> int:
    """How many tasks run at a time. A cluster, whose workers come and go, counts as one."""
    return 1 if _on_cluster.get() else min(_size.get(), available_cores())


@contextmanager
def workers(jobs: int | None = None, *, scheduler: str | None = None) -> Iterator[None]:
    """Run the block's parallel work on `jobs` threads (default: one for each core).

    With the address of a dask.distributed `scheduler`, it runs on that scheduler's workers, and so
    does the work of any block inside this one. Outside any block, it runs in the calling thread.
    """
    if jobs is not None and jobs < 1:
        raise UsageError(f"--jobs must be at least 1, not {jobs}")
    if scheduler is not None:
        if jobs is not None:
            raise UsageError("--jobs has no effect with --scheduler; give the workers --nthreads")
        try:
            from decoding.runtime.cluster import connect
        except ImportError as error:
            raise UsageError(
                f"--scheduler needs dask ({error}); install mbrl-asr[cluster]"
            ) from None
        with connect(scheduler) as remote, _setting(_map, remote.map), _setting(_on_cluster, True):
            yield
    elif _on_cluster.get():
        yield
    else:
        size = jobs or available_cores()
        executor = ThreadPoolExecutor(size)
        try:
            with using_executor(executor, size):
                yield
        finally:
            executor.shutdown(wait=False, cancel_futures=True)


def tracking(tracker: Tracker) -> AbstractContextManager[None]:
    """Report the progress of the block's long steps to `tracker`."""
    return _setting(_tracker, tracker)


def progress(items: Iterable[_Task], total: int, label: str | None) -> Iterable[_Task]:
    """Pass `items` through, showing progress if there is a label and someone is watching."""
    tracker = _tracker.get()
    return tracker(items, total, label) if tracker and label else items


def parallel_map(
    function: Callable[[_Task], _Result], tasks: Sequence[_Task], label: str | None = None
) -> Iterable[_Result]:
    """Yield ``function(task)`` for each task in order, with few results waiting in memory.

    On a cluster, `function` goes to each worker once and each task goes alone, so large shared
    arguments belong in a `partial`. A task may run twice, and must name files by `Path`.
    """
    results = _map.get()(partial(_run_task, function), tasks)
    return progress(_holding_blas(results), len(tasks), label)


def _run_task(function: Callable[[_Task], _Result], task: _Task) -> _Result:
    with one_blas_thread():  # this may be another process
        return function(task)


def _holding_blas(results: Iterable[_Result]) -> Iterator[_Result]:
    """Else the caller's own products would be rounded by whether a task is running."""
    with one_blas_thread():
        yield from results


def _in_order(
    executor: Executor, size: int, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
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
