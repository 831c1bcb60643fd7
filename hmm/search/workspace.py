"""The records and tables of one beam search."""

from typing import Any, NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.language.lexicon import Pronunciations
from hmm.language.ngram import Automaton
from hmm.search.network import Network
from hmm.search.units import Units

NONE = -1e30

# An instance: its node (~history in silence), its branch (~HMM before a word's last phone), three
# tied states and three word starts. Its scores: three states; the look-ahead less the exit
# cost; and the merit (score plus prospect) of its best state and of its last.
NODE, KEY, STATE, ORIGIN = 0, 1, 2, 5
PAID, MERIT, EXIT_MERIT = 3, 4, 5
BINS = 64

# A word start: the frame, the phones before and after it, and the history whose tree it enters.
FRAME, BEFORE, AFTER, HISTORY = 0, 1, 2, 3
# A word end: FRAME, BEFORE and the next HISTORY likewise, and its branch, start and variant. Its
# scores are the total with and without the word's own language model score.
BRANCH, START, VARIANT = 2, 4, 5


class Searched(NamedTuple):
    """What is searched, and how hard. Beams are in acoustic log likelihood."""

    network: Network
    units: Units
    lexicon: Pronunciations
    lm: Automaton
    lm_scale: float
    word_penalty: float
    beam: float
    word_beam: float
    max_active: int


class Rows(NamedTuple):
    """A list of records, each some integers and some scores."""

    fields: np.ndarray
    scores: np.ndarray
    size: np.ndarray  # one element

    @classmethod
    def empty(cls, capacity: int, fields: int, scores: int) -> "Rows":
        return cls(
            np.empty((capacity, fields), np.int32), np.empty((capacity, scores)), np.zeros(1, int)
        )

    def with_room(self, room: int) -> "Rows":
        size = self.size[0]
        if size + room <= len(self.fields):
            return self
        grown = Rows.empty(2 * (size + room), self.fields.shape[1], self.scores.shape[1])
        grown.fields[:size], grown.scores[:size] = self.fields[:size], self.scores[:size]
        return grown._replace(size=self.size)


class Workspace(NamedTuple):
    """What lasts from one frame to the next, and room for the work within one."""

    active: Rows
    exits: Rows  # node, branch, word start; score with and without the look-ahead
    candidates: Rows  # word starts: top node (~history for silence), phone before, history
    entries: Rows  # node, unit, word start
    table: np.ndarray  # hash index of the active instances
    candidate_table: np.ndarray
    limits: np.ndarray  # the last frame's threshold, and the beam that it came to
    cached: np.ndarray  # the history that each row of `onward` describes
    onward: np.ndarray  # the best scaled look-ahead behind each first phone
    tops: np.ndarray  # the history's own top node for each first phone, or -1
    bins: np.ndarray


@inner_kernel
def find_slot(table: np.ndarray, keys: np.ndarray, base: int, a: int, b: Any) -> Any:
    # The slot that holds, or should hold, the row of `keys` that starts with a and b. Slots hold
    # base + row; older frames' values are below `base`, so the table is never cleared.
    mask = np.uint64(len(table) - 1)
    slot = (np.uint64(a * 2654435761 + b * 1640531527) >> np.uint64(13)) & mask
    while table[slot] >= base:
        row = np.uint64(table[slot] - base)
        if keys[row, 0] == a and keys[row, 1] == b:
            break
        slot = (slot + np.uint64(1)) & mask
    return slot


@inner_kernel
def push(rows: Rows, a: int, b: int, c: int, score: float) -> None:
    at = np.uint64(rows.size[0])
    if rows.size[0] < len(rows.fields):
        rows.fields[at, 0], rows.fields[at, 1], rows.fields[at, 2] = a, b, c
        rows.scores[at, 0] = score
        rows.size[0] += 1
