"""Parallel work on the workers of a dask.distributed scheduler.

A map's function, with the models and networks that it holds, is one value on the cluster. A
worker's first tasks depend on it; the worker then remembers it, and later tasks only name it, as
dask would drop spare copies and send them again. We pickle functions, tasks and results ourselves,
to make paths absolute and to keep arrays writable.
"""

import io
import logging
import os
import pickle
import re
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import dask
from distributed import Client, Future

from decoding.runtime.cluster_worker import run_task, shared_path
from decoding.runtime.errors import DataError, UsageError

_log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_TASKS_FOR_EACH_THREAD = 3


class _Sent(NamedTuple):
    future: Future
    worker: str
    task: bytes


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    """Join a running scheduler, given its address or its scheduler file."""
    mistake = UsageError(
        "--scheduler: expected an address such as tcp://host:8786, or a scheduler file; "
        f'found "{address}"'
    )
    is_file = os.path.isfile(address)  # noqa: PTH113
    # Given no address, dask would start a cluster of its own.
    if not is_file and not re.search(r":\d+$", address):
        raise mistake
    where: dict[str, Any] = {"scheduler_file" if is_file else "address": address}
    # A search network is meant to be large.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        try:
            client = Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, KeyError, TypeError):
            raise mistake from None
        except OSError:
            raise DataError(f"{address}: no dask scheduler answers there") from None
        try:
            yield Cluster(client, address)
        finally:
            with suppress(OSError):
                client.close(timeout=1)


class Cluster:
    """Maps functions over tasks, on whichever workers the scheduler has at the time."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address
        self._release = version("mbrl-asr")
        self._threads: dict[str, int] = {}
        self._counted = 0.0

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        """Yield each task's result in order, after repeating here what the task warned of."""
        waiting = iter(tasks)
        running: deque[_Sent] = deque()
        source = self._submit(bytes, _dumps(function))
        name = self._release, uuid.uuid4().hex
        served: set[str] = set()

        def send(task: bytes, *, in_full: bool = False) -> _Sent:
            served.update(sent.worker for sent in running if sent.future.done())
            # Left alone, dask would queue the tasks on the worker that has the function.
            busy = Counter(sent.worker for sent in running if not sent.future.done())
            _, idlest = min((busy[worker] / count, worker) for worker, count in threads.items())
            needed = source if in_full or idlest not in served else None
            return _Sent(self._submit(run_task, *name, needed, task, on=idlest), idlest, task)

        try:
            while True:
                threads = self._workers()
                room = _TASKS_FOR_EACH_THREAD * sum(threads.values()) - len(running)
                for task in islice(waiting, max(room, 0)):
                    running.append(send(_dumps(task)))
                if not running:
                    return
                reply, first = self._wait(running[0].future), running.popleft()
                first.future.release()
                if reply is None:  # it was moved to a worker that lacks the function
                    threads = self._workers()
                    running.appendleft(send(first.task, in_full=True))
                    continue
                served.add(first.worker)
                yield _unpack(reply)
        finally:
            for future in (source, *(sent.future for sent in running)):
                future.release()

    def _submit(self, *call: Any, on: str | None = None) -> Future:
        with self._naming_faults():
            return self._client.submit(*call, pure=False, workers=on, allow_other_workers=bool(on))

    def _wait(self, future: Future) -> bytes | None:
        while True:
            with self._naming_faults(), suppress(TimeoutError):
                return future.result(timeout=5)
            self._workers()

    def _workers(self) -> dict[str, int]:
        """Each worker's threads. Batch systems start and stop workers, so wait if there is none."""
        if time.monotonic() > self._counted + 1:
            with self._naming_faults():
                if not (threads := self._client.nthreads()):
                    _log.info("Waiting for a worker to join %s", self._address)
                while not threads:
                    time.sleep(0.5)
                    threads = self._client.nthreads()
            self._threads, self._counted = threads, time.monotonic()
        return self._threads

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        """A task's own error comes back as a value, so whatever dask raises is the cluster's."""
        try:
            yield
        except DataError:
            raise
        except Exception as error:
            raise DataError(
                f"{self._address}: the cluster failed ({type(error).__name__}: {error}); check "
                "that the scheduler and its workers are running, with mbrl and enough memory"
            ) from None


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Path):
            return super().reducer_override(value)
        path = value.absolute()
        present = next(filter(os.path.exists, (path, *path.parents)))
        return shared_path, (str(path), str(present))


def _dumps(value: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()


def _unpack(reply: bytes) -> Any:
    result, error, messages = pickle.loads(reply)
    for name, level, text in messages:
        logging.getLogger(name).log(level, "%s", text)
    if error is not None:
        raise error
    return result
