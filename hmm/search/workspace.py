"""The records and tables of one beam search."""

from typing import Any, NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.language.lexicon import Pronunciations
from hmm.language.ngram import Automaton
from hmm.search.network import Network
from hmm.search.units import Units

NONE = -1e30
BINS = 64  # of the histogram that narrows the beam
THRESHOLD, BEAM = 0, 1  # in `Workspace.limits`


class Layout(NamedTuple):
    """How many integer `fields` and how many `scores` a kind of record has."""

    fields: int
    scores: int


# Every record has its path's log score first. A look-ahead only steers pruning, so records that
# leave a node or a word also have the score without the language model's share of that word.
SCORE, SCORE_WITHOUT_LM = 0, 1

# An instance: an HMM at a NODE (~history in silence), told from the node's others by its KEY: its
# branch, or ~HMM before a word's last phone. Each of its three states has a tied STATE, the word
# start that is its path's ORIGIN, and a SCORE. LM_LOOKAHEAD is what those scores hold of the
# language model, less the HMM's exit cost. A merit is a score plus its acoustic look-ahead: MERIT
# that of the best state, and EXIT_MERIT that of the last.
INSTANCE = Layout(fields=8, scores=6)
NODE, KEY, STATE, ORIGIN = 0, 1, 2, 5
LM_LOOKAHEAD, MERIT, EXIT_MERIT = 3, 4, 5

# A path that leaves an instance has its NODE and KEY; one that enters a NODE has the unit to enter.
EXIT, ENTRY = Layout(fields=3, scores=2), Layout(fields=3, scores=1)
ENTRY_UNIT, PATH_ORIGIN = 1, 2

# A candidate for a word start: a tree's top NODE (~history for silence), and what came before.
CANDIDATE = Layout(fields=3, scores=1)
CANDIDATE_BEFORE, CANDIDATE_HISTORY = 1, 2

# A word start: the frame, the phones before and after it, and the history whose tree it enters.
WORD_START = Layout(fields=4, scores=1)
FRAME, BEFORE, AFTER, HISTORY = 0, 1, 2, 3

# A word end: FRAME, BEFORE and the next HISTORY likewise, and its branch, word start and variant.
WORD_END = Layout(fields=6, scores=2)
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
    """A list of records of one `Layout`, of which the first ``size[0]`` are in use."""

    fields: np.ndarray  # (capacity, fields) int32
    scores: np.ndarray  # (capacity, scores) float64; natural logs, higher is better
    size: np.ndarray  # one element

    @classmethod
    def empty(cls, capacity: int, layout: Layout) -> "Rows":
        fields, scores = layout
        return cls(
            np.empty((capacity, fields), np.int32), np.empty((capacity, scores)), np.zeros(1, int)
        )

    def with_room(self, room: int) -> "Rows":
        size = self.size[0]
        if size + room <= len(self.fields):
            return self
        grown = Rows.empty(2 * (size + room), Layout(self.fields.shape[1], self.scores.shape[1]))
        grown.fields[:size], grown.scores[:size] = self.fields[:size], self.scores[:size]
        return grown._replace(size=self.size)


class Workspace(NamedTuple):
    """What lasts from one frame to the next, and room for the work within one."""

    active: Rows  # INSTANCE
    exits: Rows  # EXIT
    candidates: Rows  # CANDIDATE
    entries: Rows  # ENTRY
    table: np.ndarray  # hash index of the active instances
    candidate_table: np.ndarray
    limits: np.ndarray  # the last frame's THRESHOLD, and the BEAM that it came to
    cached: np.ndarray  # the history that each row of `word_lookahead` describes
    word_lookahead: np.ndarray  # the best scaled look-ahead behind each first phone
    tops: np.ndarray  # the history's own top node for each first phone, or -1
    bins: np.ndarray


@inner_kernel
def find_slot(table: np.ndarray, keys: np.ndarray, base: int, a: int, b: Any) -> Any:
    # The slot that holds, or should hold, the row of `keys` that starts with a and b. Slots hold
    # base + row; older frames' values are below `base`, so the table is seldom cleared.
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
        rows.scores[at, SCORE] = score
        rows.size[0] += 1
