"""Aligning transcripts that hold choices, by edit distance between two small graphs."""

from collections.abc import Sequence
from dataclasses import dataclass

from decoding.runtime.errors import DataError
from decoding.scoring.choices import Token
from decoding.scoring.counts import ErrorCounts
from decoding.text.alignment import check_costs, edit_operations

_MOST_CELLS = 25_000_000
#: A step of a graph: its word (None where options meet), the steps before it, and whether it may
#: be left out at no cost.
_Step = tuple[str | None, list[int], bool]


@dataclass(frozen=True, slots=True)
class Alignment:
    """Columns of an operation (C, S, D or I), a reference word and a hypothesis word, or ""."""

    operations: str
    reference: tuple[str, ...]
    hypothesis: tuple[str, ...]

    @property
    def counts(self) -> ErrorCounts:
        return ErrorCounts.from_operations(self.operations)


def align(
    reference: Sequence[Token], hypothesis: Sequence[Token], costs: str = "unit"
) -> Alignment:
    """The cheapest alignment over all choices. A forgiven word that is left out is correct."""
    if not all(isinstance(token, str) for token in (*reference, *hypothesis)):
        return _align_graphs(_graph(reference), _graph(hypothesis), costs)
    operations = edit_operations(reference, hypothesis, costs=costs)
    said, heard = map(str, reference), map(str, hypothesis)
    return Alignment(
        operations,
        tuple(["" if operation == "I" else next(said) for operation in operations]),
        tuple(["" if operation == "D" else next(heard) for operation in operations]),
    )


def _graph(tokens: Sequence[Token]) -> list[_Step]:
    steps: list[_Step] = [(None, [], False)]

    def add(run: Sequence[Token], last: int, forgiven: bool) -> int:
        for token in run:
            if isinstance(token, str):
                steps.append((token, [last], forgiven))
            else:
                ends = [add(option, last, token.forgiven) for option in token.options]
                steps.append((None, ends, False))
            last = len(steps) - 1
        return last

    add(tokens, 0, False)
    return steps


def _align_graphs(said: list[_Step], heard: list[_Step], costs: str) -> Alignment:
    if len(said) * len(heard) > _MOST_CELLS:
        raise DataError("too long to align with choices in it; cut the recording into segments")
    substitution, gap = check_costs(costs)
    # sclite charges for leaving out an optional word, though less, and then counts it as correct.
    omission = 2 if costs == "sclite" else 0
    table = [[0] * len(heard) for _ in said]

    def moves(i: int, j: int) -> list[tuple[int, int, int, str]]:
        """Each way into a cell as (cost, from i, from j, operation), the preferred one first."""
        (word, before, forgiven), (other, earlier, _) = said[i], heard[j]
        if i and word is None:
            return [(table[p][j], p, j, "") for p in before]
        if j and other is None:
            return [(table[i][q], i, q, "") for q in earlier]
        ways = [(table[i][q] + gap, i, q, "I") for q in earlier]
        for p in before:
            ways.append((table[p][j] + (omission if forgiven else gap), p, j, "DC"[forgiven]))
            for q in earlier:
                cost = table[p][q] + (substitution if word != other else 0)
                ways.insert(
                    0 if costs == "sclite" else len(ways), (cost, p, q, "CS"[word != other])
                )
        return ways

    for i, row in enumerate(table):
        for j in range(0 if i else 1, len(row)):
            row[j] = min(moves(i, j))[0]
    columns = []
    i, j = len(said) - 1, len(heard) - 1
    while i or j:
        _, p, q, operation = min(moves(i, j), key=lambda way: way[0])
        if operation:
            columns.append((operation, p != i and said[i][0], q != j and heard[j][0]))
        i, j = p, q
    columns.reverse()
    return Alignment(
        "".join(column[0] for column in columns),
        tuple(column[1] or "" for column in columns),
        tuple(column[2] or "" for column in columns),
    )
