"""Levenshtein alignment of word sequences, with Kaldi's, sclite's or jiwer's choice among ties."""

import re
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, count, pairwise

from decoding.runtime.errors import DataError, UsageError
from decoding.text.compiling import fastest

#: The cost of a substitution, and of an insertion or a deletion.
COSTS = {"unit": (1, 1), "sclite": (4, 3), "jiwer": (1, 1)}
MOST_CELLS = 800_000_000
_MOST_UNCUT_CELLS = 25_000_000
_FIRST_REACH = 256
# A long alignment is cut inside runs of six correct words, or else after 500 columns.
_PIECE = re.compile(r"C+(?=CCC|$)|.{1,500}?(?:CCC(?=CCC)|$)|.{500}")
_CORRECT, _SUBSTITUTE, _DELETE, _INSERT = b"CSDI"

Pair = tuple[Sequence[Hashable], Sequence[Hashable]]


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
    if costs == "jiwer":
        return _bit_parallel(reference, hypothesis)
    if costs == "unit" and len(reference) * len(hypothesis) > _MOST_UNCUT_CELLS:
        return _in_pieces(reference, hypothesis)
    # A path that strays `reach` diagonals beyond the two corners pays for twice as many gaps, so
    # a band is exact as soon as it holds a path that is cheaper than that (Ukkonen, 1985).
    reach, surplus = _FIRST_REACH, abs(len(hypothesis) - len(reference))
    while True:
        (operations,) = _in_bands([(reference, hypothesis)], [reach], substitution, gap)
        gaps = operations.count("D") + operations.count("I")
        cost = substitution * operations.count("S") + gap * gaps
        if reach >= min(len(reference), len(hypothesis)) or cost < gap * (2 * reach + surplus):
            return operations
        reach = min(4 * reach, (cost // gap - surplus) // 2 + 1)


def edit_operations_of(pairs: Sequence[Pair], *, costs: str = "unit") -> list[str]:
    """`edit_operations` for each (reference, hypothesis). The short ones share one kernel call."""
    short = [costs != "jiwer" and len(reference) <= _FIRST_REACH for reference, _ in pairs]
    batch = [pair for pair, is_short in zip(pairs, short, strict=True) if is_short]
    found = iter(_in_bands(batch, [_FIRST_REACH] * len(batch), *check_costs(costs)))
    return [
        next(found) if is_short else edit_operations(*pair, costs=costs)
        for pair, is_short in zip(pairs, short, strict=True)
    ]


def matched_positions(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """For each prefix of `first`, the length of the prefix of `second` that it aligns with."""
    positions, passed = [0], 0
    for operation in edit_operations(first, second):
        passed += operation != "D"
        if operation != "I":
            positions.append(passed)
    return positions


def differences(operations: str) -> Iterable[tuple[range, range]]:
    """The words of the reference and of the hypothesis in each run of errors."""
    i = j = done = 0
    for run in re.finditer("[SDI]+", operations):
        i, j, done = i + run.start() - done, j + run.start() - done, run.end()
        said, heard = len(run[0]) - run[0].count("I"), len(run[0]) - run[0].count("D")
        yield range(i, i + said), range(j, j + heard)
        i, j = i + said, j + heard


def _bit_parallel(
    reference: Sequence[Hashable], hypothesis: Sequence[Hashable], *, expected: int | None = None
) -> str:
    """rapidfuzz's alignment, in linear memory. An `expected` distance makes it try bands first."""
    from rapidfuzz.distance import Levenshtein

    number = defaultdict[Hashable, int](count().__next__).__getitem__
    said, heard = list(map(number, reference)), list(map(number, hypothesis))
    parts, passed = [], 0
    for kind, place, *_ in Levenshtein.editops(said, heard, score_hint=expected).as_list():
        parts += ["C" * (place - passed), "S" if kind == "replace" else kind[0].upper()]
        passed = place + (kind != "insert")
    return "".join(parts) + "C" * (len(said) - passed)


def _in_pieces(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> str:
    """Cut a cheapest path into pieces, and align each again with Kaldi's choice among ties."""
    rough = _bit_parallel(reference, hypothesis, expected=len(reference) // 5)
    pieces = _PIECE.findall(rough)
    places, pairs, reaches, i, j = [], [], [], 0, 0
    for place, piece in enumerate(pieces):
        said, heard = len(piece) - piece.count("I"), len(piece) - piece.count("D")
        # Without errors to spare for a deletion and an insertion, no other counts are possible.
        if reach := (len(piece) - piece.count("C") - abs(said - heard)) // 2:
            places.append(place)
            pairs.append((reference[i : i + said], hypothesis[j : j + heard]))
            reaches.append(reach)
        i, j = i + said, j + heard
    for place, piece in zip(places, _in_bands(pairs, reaches, *COSTS["unit"]), strict=True):
        pieces[place] = piece
    return "".join(pieces)


def _in_bands(
    pairs: Sequence[Pair], reaches: Sequence[int], substitution: int, gap: int
) -> list[str]:
    """The cheapest alignment of each pair among those within its reach of the diagonals."""
    number = defaultdict[Hashable, int](count().__next__).__getitem__
    words = array("i", list(map(number, chain.from_iterable(chain.from_iterable(pairs)))))
    tasks, ends = array("i"), [0]
    most = total = longest = 0
    for (said, heard), reach in zip(pairs, reaches, strict=True):
        width = min(2 * reach + abs(len(heard) - len(said)), len(heard)) + 1
        if (cells := (len(said) + 1) * width) > MOST_CELLS:
            raise DataError(
                f"{len(said):,} words against {len(heard):,} are too many to align in one piece; "
                "cut the recording into segments, or use unit costs"
            )
        tasks.extend((len(said), len(heard), reach, width))
        ends.append(ends[-1] + len(said) + len(heard))
        most, total, longest = max(most, cells), total + cells, max(longest, len(heard))
    row, columns = array("i", bytes(4 * longest + 4)), bytearray(b" " * len(words))
    fastest(_align, total)(words, tasks, substitution, gap, row, bytearray(most), columns)
    text = columns.decode()
    return [text[begin:end].lstrip() for begin, end in pairwise(ends)]


def _align(
    words: array,
    tasks: array,
    substitution: int,
    gap: int,
    row: array,
    moves: bytearray,
    columns: bytearray,
) -> None:
    # `words` holds each task's reference and then its hypothesis, and `tasks` their two lengths,
    # the reach and the band's width. A task's operations end in `columns` where its words end.
    # cost[i, j] = min(cost[i-1, j-1] + mismatch, cost[i-1, j] + gap, cost[i, j-1] + gap), one row
    # at a time. On a tie Kaldi leaves the diagonal, and sclite stays on it.
    far = 1 << 30
    diagonal_wins_ties = 1 if substitution != gap else 0
    said = -1  # words[said + i] is the reference's i-th word, counting from 1
    for task in range(0, len(tasks), 4):
        n, m, reach, width = tasks[task], tasks[task + 1], tasks[task + 2], tasks[task + 3]
        below, above, heard = reach + max(n - m, 0), reach + max(m - n, 0), said + n
        for j in range(m + 1):
            row[j] = j * gap if j <= above else far
        for i in range(1, n + 1):
            first = i - below if i > below else 0
            last = i + above if i + above < m else m
            cell = i * width - first
            if first == 0:
                corner, left = row[0], i * gap
                row[0], moves[cell], first = left, _DELETE, 1
            else:
                corner, left = row[first - 1], far
            word = words[said + i]
            for j in range(first, last + 1):
                diagonal = corner if words[heard + j] == word else corner + substitution
                corner = row[j]
                if corner < left:
                    left, move = corner + gap, _DELETE
                else:
                    left, move = left + gap, _INSERT
                if diagonal - diagonal_wins_ties < left:
                    left, move = diagonal, _SUBSTITUTE
                row[j], moves[cell + j] = left, move
        i, j, column = n, m, heard + m
        while i or j:
            move = moves[i * width + j - max(i - below, 0)] if i else _INSERT
            same = move == _SUBSTITUTE and words[said + i] == words[heard + j]
            columns[column] = _CORRECT if same else move
            i, j, column = i - (move != _INSERT), j - (move != _DELETE), column - 1
        said = heard + m
