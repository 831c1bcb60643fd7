"""Small recurrences that run as plain Python until there is enough work to pay for numba.

Loading numba takes longer than scoring a small test set, and three times the memory. So these
recurrences use only the standard library's buffers, and call no other function of ours.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

_CELLS_WORTH_COMPILING = 2_500_000
_cells_done = 0


def fastest(recurrence: Callable[..., Any], cells: int) -> Callable[..., Any]:
    """The function or its compiled form, for a call that fills so many cells of a table."""
    global _cells_done
    _cells_done += cells
    worth = _CELLS_WORTH_COMPILING // (30 if "numba" in sys.modules else 1)
    return _compiled(recurrence) if _cells_done > worth else recurrence


@cache
def _compiled(recurrence: Callable[..., Any]) -> Callable[..., Any]:
    from decoding.runtime.jit import kernel

    return kernel(recurrence)
