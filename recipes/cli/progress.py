"""Progress bars on standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

_showing = False


def track(items: Iterable[Any], total: int, label: str) -> Iterator[Any]:
    """Draw a bar while `items` are consumed. Only the outermost step on a terminal gets one."""
    global _showing
    if _showing or not sys.stderr.isatty():
        yield from items
        return
    from rich import console, markup, progress

    _showing = True
    try:
        yield from progress.track(
            items,
            markup.escape(label),
            total=total,
            console=console.Console(stderr=True),
            transient=True,
        )
    finally:
        _showing = False
