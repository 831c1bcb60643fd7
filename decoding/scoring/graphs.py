"""Aligning transcripts that hold choices, by edit distance between two graphs."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from decoding.runtime.errors import DataError
from decoding.scoring.choices import Token, is_plain
from decoding.scoring.counts import ErrorCounts
from decoding.text.alignment import MOST_CELLS, check_costs, edit_operations
from decoding.text.compiling import fastest

# In place of a word's number: a step at which two options meet.
_MEETING = -1
# How a cell is reached: from the step before in both graphs, in the reference, or in the
# hypothesis; or, at a meeting, from its second option in the reference or in the hypothesis.
_BOTH, _SAID, _HEARD, _SAID_SECOND, _HEARD_SECOND = range(5)


@dataclass(frozen=True, slots=True)
class Alignment:
    """Columns of an operation (C, S, D or I), a reference word and a hypothesis word, or ""."""

    operations: str
    reference: tuple[str, ...]
    hypothesis: tuple[str, ...]

    @classmethod
    def of(
        cls, operations: str, reference: Sequence[Token], hypothesis: Sequence[Token]
    ) -> "Alignment":
        """Lay out two transcripts without choices by their operations."""
        said, heard = map(str, reference), map(str, hypothesis)
        return cls(
            operations,
            tuple(["" if operation == "I" else next(said) for operation in operations]),
            tuple(["" if operation == "D" else next(heard) for operation in operations]),
        )

    @property
    def counts(self) -> ErrorCounts:
        return ErrorCounts.from_operations(self.operations)


def align(
    reference: Sequence[Token], hypothesis: Sequence[Token], costs: str = "unit"
) -> Alignment:
    """The cheapest alignment over all choices. A forgiven word that is left out is correct."""
    if is_plain(reference) and is_plain(hypothesis):
        operations = edit_operations(reference, hypothesis, costs=costs)
        return Alignment.of(operations, reference, hypothesis)
    numbers: dict[str, int] = {}
    said, heard = _Graph(reference, numbers), _Graph(hypothesis, numbers)
    moves, words = _moves(said, heard, costs), list(numbers)
    columns = []
    i, j = len(said) - 1, len(heard) - 1
    while i or j:
        move, word, other = moves[i * len(heard) + j], said.word[i], heard.word[j]
        if move == _BOTH:
            columns.append(("CS"[word != other], words[word], words[other]))
        elif move == _SAID and word != _MEETING:
            columns.append(("DC"[said.forgiven[i]], words[word], ""))
        elif move == _HEARD and other != _MEETING:
            columns.append(("I", "", words[other]))
        i = said.first[i] if move in (_BOTH, _SAID) else i
        j = heard.first[j] if move in (_BOTH, _HEARD) else j
        i = said.second[i] if move == _SAID_SECOND else i
        j = heard.second[j] if move == _HEARD_SECOND else j
    letters, ours, theirs = zip(*reversed(columns), strict=True) if columns else ((), (), ())
    return Alignment("".join(letters), ours, theirs)


class _Graph:
    """Steps in spoken order, after step 0, the start. A word follows its `first` step alone."""

    def __init__(self, tokens: Sequence[Token], numbers: dict[str, int]) -> None:
        self.word, self.first, self.second = array("i"), array("i"), array("i")
        self.forgiven, self._numbers = bytearray(), numbers
        self._add_run(tokens, self._meet(0, 0), False)

    def __len__(self) -> int:
        return len(self.word)

    def rows(self) -> array:
        """Each step's row of the cost table. A row is reused once no later step follows it."""
        steps = list(enumerate(zip(self.first, self.second, strict=True)))
        last_use = {before: step for step, both in steps for before in both}
        rows, free, used = array("i"), list[int](), 0
        for step, both in steps:
            rows.append(free.pop() if free else used)
            used = max(used, rows[-1] + 1)
            free += [rows[before] for before in set(both) if step and last_use[before] == step]
        return rows

    def _add_run(self, tokens: Sequence[Token], last: int, forgiven: bool) -> int:
        for token in tokens:
            if isinstance(token, str):
                number = self._numbers.setdefault(token, len(self._numbers))
                last = self._add(number, last, last, forgiven)
            else:
                ends = [self._add_run(option, last, token.forgiven) for option in token.options]
                last = reduce(self._meet, ends)
        return last

    def _meet(self, first: int, second: int) -> int:
        return self._add(_MEETING, first, second, False)

    def _add(self, word: int, first: int, second: int, forgiven: bool) -> int:
        self.word.append(word)
        self.first.append(first)
        self.second.append(second)
        self.forgiven.append(forgiven)
        return len(self) - 1


def _moves(said: _Graph, heard: _Graph, costs: str) -> bytearray:
    if (cells := len(said) * len(heard)) > MOST_CELLS:
        raise DataError("too long to align with choices in it; cut the recording into segments")
    substitution, gap = check_costs(costs)
    # sclite charges for leaving out an optional word, though less, and then counts it as correct.
    omission = 2 if costs == "sclite" else 0
    deletions = array("i", [omission if forgiven else gap for forgiven in said.forgiven])
    rows, moves = said.rows(), bytearray(cells)
    table = array("i", bytes(4 * (max(rows) + 1) * len(heard)))
    graphs = (said.word, said.first, said.second, heard.word, heard.first, heard.second)
    fastest(_fill, 2 * cells)(*graphs, deletions, substitution, gap, rows, table, moves)
    return moves


def _fill(
    said: array,
    said_first: array,
    said_second: array,
    heard: array,
    heard_first: array,
    heard_second: array,
    deletions: array,
    substitution: int,
    gap: int,
    rows: array,
    table: array,
    moves: bytearray,
) -> None:
    # Levenshtein's recurrence, with each step's `first` in place of i - 1 and j - 1. A meeting
    # takes the cheaper of its two options. Ties fall as in `decoding.text.alignment`.
    width, diagonal_wins_ties = len(heard), 1 if substitution != gap else 0
    for i in range(len(said)):
        here, above = rows[i] * width, rows[said_first[i]] * width
        beside, word = rows[said_second[i]] * width, said[i]
        for j in range(0 if i else 1, width):
            left = heard_first[j]
            if i and word == _MEETING:
                cost, move = table[above + j], _SAID
                if table[beside + j] < cost:
                    cost, move = table[beside + j], _SAID_SECOND
            elif j == 0:
                cost, move = table[above] + deletions[i], _SAID
            elif heard[j] == _MEETING:
                cost, move = table[here + left], _HEARD
                if table[here + heard_second[j]] < cost:
                    cost, move = table[here + heard_second[j]], _HEARD_SECOND
            else:
                cost, move = table[here + left] + gap, _HEARD
                if i:
                    if table[above + j] + deletions[i] < cost:
                        cost, move = table[above + j] + deletions[i], _SAID
                    diagonal = table[above + left] + (substitution if word != heard[j] else 0)
                    if diagonal - diagonal_wins_ties < cost:
                        cost, move = diagonal, _BOTH
            table[here + j], moves[i * width + j] = cost, move
