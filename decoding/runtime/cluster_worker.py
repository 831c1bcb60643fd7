"""What runs on a cluster's workers: a task, with its warnings and its error sent back."""

import logging
import os
import pickle
import socket
import threading
import traceback
import warnings
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle

from decoding.runtime.errors import DataError

_log = logging.getLogger(__name__)

_FUNCTIONS_KEPT = 4
_PACKAGES = ("decoding", "hmm", "mbrl", "recipes")

#: A logger's name, a level and a text.
_Message = tuple[str, int, str]


def shared_path(path: str, present: str) -> Path:
    """Without this check, audio that one worker cannot see would be skipped as unreadable."""
    if not os.path.exists(present):  # noqa: PTH110
        raise DataError(
            f"{present}: the worker on {socket.gethostname()} cannot see this; inputs and outputs "
            "must be on a file system that all workers share, under the same path"
        )
    return Path(path)


_functions: OrderedDict[str, Callable[[Any], Any]] = OrderedDict()
_loading = threading.Lock()


def _find(release: str, name: str, source: bytes | None) -> Callable[[Any], Any] | None:
    """A map's function, unpickled once for all the worker's threads."""
    with _loading:
        if (own := _prepare_worker()) != release:
            raise DataError(f"the worker on {socket.gethostname()} has mbrl {own}, not {release}")
        if name not in _functions:
            if source is None:
                return None
            _functions[name] = pickle.loads(source)
        _functions.move_to_end(name)
        if len(_functions) > _FUNCTIONS_KEPT:
            _functions.popitem(last=False)
        return _functions[name]


class _Messages(logging.Handler):
    """Keeps what each thread logs while it runs a task."""

    def __init__(self) -> None:
        super().__init__()
        self.of_thread: dict[int, list[_Message]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        kept = self.of_thread.get(threading.get_ident(), [])
        kept.append((record.name, record.levelno, record.getMessage()))


_messages = _Messages()


@cache
def _prepare_worker() -> str:
    """Listen for warnings, and return the release."""
    show = warnings.showwarning

    def relay(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if threading.get_ident() in _messages.of_thread:
            _log.warning("%s: %s", category.__name__, message)
        else:
            show(message, category, *place, **more)

    warnings.showwarning = relay
    for package in _PACKAGES:
        logging.getLogger(package).addHandler(_messages)
    return version("mbrl-asr")


def run_task(release: str, name: str, source: bytes | None, task: bytes) -> bytes | None:
    messages = _messages.of_thread[threading.get_ident()] = []
    try:
        if (function := _find(release, name, source)) is None:
            return None
        return cloudpickle.dumps((function(pickle.loads(task)), None, messages))
    except Exception as error:
        error.add_note(f"On {socket.gethostname()}:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error, messages))
    finally:
        del _messages.of_thread[threading.get_ident()]
