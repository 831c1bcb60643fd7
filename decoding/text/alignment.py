"""Levenshtein alignment of two word sequences, with Kaldi's or sclite's choice among ties.

Loading numba takes longer than scoring a small test set, so the recurrence runs as plain Python
on standard-library buffers until there has been enough work to pay for the compiled form.
"""

import sys
from array import array
from collections.abc import Callable, Hashable, Sequence
from functools import cache

from decoding.runtime.errors import DataError, UsageError

#: The cost of a substitution, and of an insertion or a deletion.
COSTS = {"unit": (1, 1), "sclite": (4, 3)}
MOST_CELLS = 800_000_000
_CELLS_WORTH_COMPILING = 1_500_000
_FIRST_REACH = 256
_DIAGONAL, _DELETE, _INSERT = range(3)
_cells_done = 0


def check_costs(costs: str) -> tuple[int, int]:
    """The substitution and gap costs of the given name."""
    if costs not in COSTS:
        raise UsageError(f'unknown costs "{costs}"; choose from {", ".join(COSTS)}')
    return COSTS[costs]


def edit_operations(
    reference: Sequence[Hashable], hypothesis: Sequence[Hashable], *, costs: str = "unit"
) -> str:
    """The cheapest alignment as a string of C (correct), S, D and I, in spoken order."""
    substitution, gap = check_costs(costs)
    index: dict[Hashable, int] = {}
    said = array("i", [index.setdefault(word, len(index)) for word in reference])
    heard = array("i", [index.setdefault(word, len(index)) for word in hypothesis])
    surplus = len(heard) - len(said)
    # A path that strays `reach` diagonals beyond the two corners pays for twice as many gaps, so
    # a band is exact as soon as it holds a path that is cheaper than that (Ukkonen, 1985).
    reach = _FIRST_REACH
    while True:
        below, above = reach + max(-surplus, 0), reach + max(surplus, 0)
        width = min(below + above, len(heard)) + 1
        cells = (len(said) + 1) * width
        if cells > MOST_CELLS:
            raise DataError(
                f"{len(said):,} words against {len(heard):,} are too many to align in one piece; "
                "cut the recording into segments"
            )
        moves, row = bytearray(cells), array("i", bytes(4 * len(heard) + 4))
        cost = _filler(cells)(said, heard, substitution, gap, below, above, width, row, moves)
        if reach >= min(len(said), len(heard)) or cost < gap * (2 * reach + abs(surplus)):
            break
        reach = min(4 * reach, (cost // gap - abs(surplus)) // 2 + 1)
    operations = []
    i, j = len(said), len(heard)
    while i or j:
        move = moves[i * width + j - max(i - below, 0)] if i else _INSERT
        i, j = i - (move != _INSERT), j - (move != _DELETE)
        operations.append("SDI"[move] if move or said[i] != heard[j] else "C")
    return "".join(reversed(operations))


def matched_positions(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """For each prefix of `first`, the length of the prefix of `second` that it aligns with."""
    positions, passed = [0], 0
    for operation in edit_operations(first, second):
        passed += operation != "D"
        if operation != "I":
            positions.append(passed)
    return positions


def _filler(cells: int) -> Callable[..., int]:
    global _cells_done
    _cells_done += cells
    worth = _CELLS_WORTH_COMPILING // (20 if "numba" in sys.modules else 1)
    return _compiled() if _cells_done > worth else _fill


@cache
def _compiled() -> Callable[..., int]:
    from decoding.runtime.jit import kernel

    return kernel(_fill)


def _fill(
    said: array,
    heard: array,
    substitution: int,
    gap: int,
    below: int,
    above: int,
    width: int,
    row: array,
    moves: bytearray,
) -> int:
    # cost[i, j] = min(cost[i-1, j-1] + mismatch, cost[i-1, j] + gap, cost[i, j-1] + gap), one row
    # at a time. On a tie Kaldi leaves the diagonal, and sclite stays on it.
    far = 1 << 30
    diagonal_wins_ties = 1 if substitution != gap else 0
    for j in range(len(row)):
        row[j] = j * gap if j <= above else far
    for i in range(1, len(said) + 1):
        first = i - below if i > below else 0
        last = i + above if i + above < len(heard) else len(heard)
        cell = i * width - first
        if first == 0:
            corner, left = row[0], i * gap
            row[0], moves[cell], first = left, _DELETE, 1
        else:
            corner, left = row[first - 1], far
        word = said[i - 1]
        for j in range(first, last + 1):
            diagonal = corner if heard[j - 1] == word else corner + substitution
            corner = row[j]
            if corner < left:
                left, move = corner + gap, _DELETE
            else:
                left, move = left + gap, _INSERT
            if diagonal - diagonal_wins_ties < left:
                left = diagonal
            else:
                moves[cell + j] = move
            row[j] = left
    return row[len(heard)]
