"""Progress bars on standard error."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_bar: "Progress | None" = None


def track(items: Iterable[Any], total: int, label: str) -> Iterator[Any]:
    """Draw a bar while `items` are consumed. Only the outermost step on a terminal gets one."""
    global _bar
    if _bar is not None or not sys.stderr.isatty():
        yield from items
        return
    from rich import console, markup, progress

    # Left to itself, rich would send results that are printed meanwhile to standard error.
    bar = _bar = progress.Progress(
        console=console.Console(stderr=True), transient=True, redirect_stdout=False
    )
    try:
        bar.start()
        yield from bar.track(items, total, description=markup.escape(label))
    finally:
        if _bar is bar:
            close_bar()


def close_bar() -> None:
    """Remove the bar, also that of a step which an error has cut short."""
    global _bar
    if _bar is not None:
        _bar.stop()
        _bar = None


def restore_cursor() -> None:
    """Clear the bar's line and show the cursor, from any thread and without taking a lock."""
    if _bar is not None:
        os.write(2, b"\r\x1b[2K\x1b[?25h")
