"""Stopping promptly on Ctrl-C, and on the SIGTERM of a batch system.

Every file is written under a temporary name, so it is safe to stop at any moment. The command gets
a second to remove its temporary files; running kernels, which cannot be interrupted, are not
waited for.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from recipes.cli.progress import restore_cursor

_GRACE_SECONDS = 1.0


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """End the process, with 128 plus the signal's number, if the block is interrupted."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    received: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        if not received:
            received.append(number)
            # In a finalizer or a callback from C, the exception would be printed and dropped.
            sys.unraisablehook = lambda _: None
            raise KeyboardInterrupt

    # Python's handler waits until the main thread leaves a kernel, but this socket hears at once.
    listener, speaker = socket.socketpair()
    speaker.setblocking(False)
    threading.Thread(target=_watch, args=(listener, numbers), daemon=True).start()
    wakeup = signal.set_wakeup_fd(speaker.fileno())
    handlers = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        if received:
            _leave(received[0])
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(wakeup)
        speaker.close()


def _watch(listener: socket.socket, numbers: list[signal.Signals]) -> None:
    with listener:
        while heard := listener.recv(1):
            if heard[0] in numbers:
                time.sleep(_GRACE_SECONDS)
                _leave(heard[0])


def _leave(number: int) -> NoReturn:
    with suppress(OSError):
        restore_cursor()
        os.write(2, b"stopped\n")
    os._exit(128 + number)
