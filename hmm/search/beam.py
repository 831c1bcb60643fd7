"""The time-synchronous beam search.

An *instance* is an HMM at a node of the network, with a score and a word start for each of its
three states. Scores include the node's language model look-ahead. The search records each word
start and word end, from which `hmm.search.traceback` makes a word graph.
"""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic.model import SILENCE_LOOP
from hmm.acoustic.simd import prefetch
from hmm.acoustic.tree import SILENCE
from hmm.language.lexicon import Pronunciations
from hmm.language.ngram import Automaton
from hmm.search.network import COUNT, FIRST, LOOKAHEAD, STEP, UNIT, Network
from hmm.search.prospects import Scored
from hmm.search.units import Units

_NONE = -1e30

# An instance: its node (~history in silence), its branch (~HMM before a word's last phone), three
# tied states and three word starts. Its scores: three states; the look-ahead less the exit
# cost; and the merit (score plus prospect) of its best state and of its last.
_NODE, _BRANCH, _STATE, _START = 0, 1, 2, 5
_PAID, _MERIT, _EXIT_MERIT = 3, 4, 5
_BINS = 64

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


class _Frame(NamedTuple):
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


def search(searched: Searched, chunks: Iterable[Scored]) -> tuple[Rows, Rows]:
    """Return the word starts (with their score) and the word ends."""
    capacity, phones = 3 * searched.max_active + 2048, searched.units.by_left.shape[1]
    slots = 1 << (2 * capacity).bit_length()
    work = _Frame(
        Rows.empty(capacity, 8, 6),
        Rows.empty(capacity, 3, 2),
        Rows.empty(capacity, 3, 1),
        Rows.empty(4 * capacity, 3, 1),
        np.full(slots, -1),
        np.full(slots, -1),
        np.array([_NONE / 2, searched.beam]),
        np.full(2048, -1, np.int32),
        np.empty((2048, phones), np.float32),
        np.empty((2048, phones), np.int32),
        np.empty(_BINS, np.int32),
    )
    starts, ends = Rows.empty(8 * capacity, 4, 1), Rows.empty(8 * capacity, 6, 2)
    # The utterance begins as if a word had just ended in silence, and any phone may follow.
    ends.fields[:2] = [[0, SILENCE, branch, searched.lm.start, -1, 0] for branch in (0, -1)]
    ends.scores[:2], ends.size[0] = 0, 2
    frame = 0
    # One more step after the last frame lets the last words end.
    for chunk in chain(chunks, [None]):
        if chunk is None:
            nothing = np.zeros((1, searched.units.states.max() + 1), np.float32)
            chunk = Scored(nothing, nothing, nothing)
            searched = searched._replace(word_beam=searched.beam)
        while len(chunk.emissions):
            starts, ends = starts.with_room(2 * capacity), ends.with_room(2 * capacity)
            done = _run(searched, work, starts, ends, chunk, frame)
            chunk, frame = chunk.after(done), frame + done
    return starts, ends


@lean_kernel
def _run(
    searched: Searched, work: _Frame, starts: Rows, ends: Rows, scored: Scored, first: int
) -> int:
    # Returns the number of frames done, which falls short when the records need more room.
    capacity = len(work.active.fields)
    for row in range(len(scored.emissions)):
        if min(len(starts.fields) - starts.size[0], len(ends.fields) - ends.size[0]) < capacity:
            return row
        frame = first + row
        emission, prospect, onset = scored.emissions[row], scored.prospects[row], scored.onsets[row]
        best = _advance(searched, work, emission, prospect, frame * capacity)
        threshold = max(best - work.limits[1], _NONE / 2) - searched.word_penalty
        ended = ends.size[0] if frame else 0
        _leave(searched, work, ends, frame, emission, prospect, onset, threshold)
        _propose_starts(searched, work, ends, ended, frame * capacity, onset, threshold)
        _start_words(searched, work, starts, frame, onset, threshold)
        best = _enter(searched, work, emission, prospect, onset, best, frame * capacity)
        _set_threshold(searched, work, best)
    return len(scored.emissions)


@inner_kernel
def _slot(table: np.ndarray, keys: np.ndarray, base: int, a: int, b: int) -> int:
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
def _push(rows: Rows, a: int, b: int, c: int, score: float) -> None:
    at = np.uint64(rows.size[0])
    if rows.size[0] < len(rows.fields):
        rows.fields[at, 0], rows.fields[at, 1], rows.fields[at, 2] = a, b, c
        rows.scores[at, 0] = score
        rows.size[0] += 1


@inner_kernel
def _advance(
    searched: Searched, work: _Frame, emission: np.ndarray, prospect: np.ndarray, base: int
) -> float:
    # Drop what fell out of the beam, note what can leave its HMM, and move the rest on a frame:
    # score[s] = max(score[s], score[s - 1]) + emission[s].
    fields, scores, exits = work.active.fields, work.active.scores, work.exits
    threshold, loop = work.limits[0], searched.units.exits[searched.units.silence] + SILENCE_LOOP
    best, kept, left = _NONE, np.uint64(0), np.uint64(0)
    for i in range(work.active.size[0]):
        if scores[i, _MERIT] < threshold:
            continue
        a, b, c, paid = scores[i, 0], scores[i, 1], scores[i, 2], scores[i, _PAID]
        node, branch = fields[i, _NODE], fields[i, _BRANCH]
        from_a, from_b, from_c = fields[i, _START], fields[i, _START + 1], fields[i, _START + 2]
        exits.fields[left, 0], exits.fields[left, 1], exits.fields[left, 2] = node, branch, from_c
        exits.scores[left, 0], exits.scores[left, 1] = c, c - paid
        left += np.uint64(scores[i, _EXIT_MERIT] >= threshold)
        fields[kept, _START + 2] = from_b if b > c else from_c
        fields[kept, _START + 1] = from_a if a > b else from_b
        b, c, again = max(a, b), max(b, c), c + loop
        if node < 0 and again > a:
            a, from_a = again, from_c
        x, y, z = fields[i, _STATE], fields[i, _STATE + 1], fields[i, _STATE + 2]
        a, b, c = a + emission[np.uint32(x)], b + emission[np.uint32(y)], c + emission[np.uint32(z)]
        last = c + prospect[np.uint32(z)]
        merit = max(a + prospect[np.uint32(x)], b + prospect[np.uint32(y)], last)
        best = max(best, merit)
        scores[kept, _MERIT], scores[kept, _EXIT_MERIT] = merit, last
        fields[kept, _NODE], fields[kept, _BRANCH], fields[kept, _START] = node, branch, from_a
        fields[kept, _STATE], fields[kept, _STATE + 1], fields[kept, _STATE + 2] = x, y, z
        scores[kept, 0], scores[kept, 1], scores[kept, 2], scores[kept, _PAID] = a, b, c, paid
        work.table[_slot(work.table, fields, base, node, branch)] = base + np.int64(kept)
        kept += np.uint64(1)
    work.active.size[0], exits.size[0] = kept, left
    return best


@inner_kernel
def _leave(
    searched: Searched,
    work: _Frame,
    ends: Rows,
    frame: int,
    emission: np.ndarray,
    prospect: np.ndarray,
    onset: np.ndarray,
    threshold: float,
) -> None:
    # Paths that leave an HMM go on to the node's children, or end a word.
    nodes, exits, step = searched.network.nodes, work.exits, STEP * searched.lm_scale
    best_end = _NONE
    work.entries.size[0] = 0
    for i in range(exits.size[0]):
        node, score = exits.fields[i, 0], exits.scores[i, 1]
        if exits.fields[i, 1] >= 0:
            best_end = max(best_end, exits.scores[i, 0])
            continue
        for child in range(nodes[node, FIRST], nodes[node, FIRST] + nodes[node, COUNT]):
            unit, merit = nodes[child, UNIT], score + step * nodes[child, LOOKAHEAD]
            if unit >= 0:
                state = np.uint32(searched.units.states[unit, 0])
                merit += emission[state] + prospect[state]
            else:
                merit += onset[searched.units.fan_phones[~unit]]
            if merit >= threshold:
                _push(work.entries, child, unit, exits.fields[i, 2], score)
    for i in range(exits.size[0]):
        node, branch = exits.fields[i, 0], exits.fields[i, 1]
        if branch < 0 or exits.scores[i, 0] < best_end - searched.word_beam:
            continue
        at, total = ends.size[0], exits.scores[i, 1]
        variant, history = 0, ~node
        if node >= 0:
            variant, history = ~nodes[node, COUNT], nodes[node, FIRST]
            total += step * nodes[node, LOOKAHEAD] + searched.word_penalty
        last = searched.lexicon.phones[searched.lexicon.offsets[variant + 1] - 1]
        ends.fields[at, FRAME], ends.fields[at, BEFORE] = frame, last
        ends.fields[at, BRANCH], ends.fields[at, HISTORY] = branch, history
        ends.fields[at, START], ends.fields[at, VARIANT] = exits.fields[i, 2], variant
        ends.scores[at, 0], ends.scores[at, 1] = total, exits.scores[i, 1]
        ends.size[0] += 1


@inner_kernel
def _propose_starts(
    searched: Searched,
    work: _Frame,
    ends: Rows,
    first: int,
    base: int,
    onset: np.ndarray,
    threshold: float,
) -> None:
    # Each word end offers itself to the tree of its history and of each shorter one. For each
    # top node and previous phone, only the best offer goes on.
    nodes, units, offers = searched.network.nodes, searched.units, work.candidates
    offers.size[0] = 0
    for end in range(first, ends.size[0]):
        before, branch = ends.fields[end, BEFORE], ends.fields[end, BRANCH]
        low, high = (units.branches[branch], units.branches[branch + 1]) if branch >= 0 else (0, 1)
        history, score = ends.fields[end, HISTORY], ends.scores[end, 0]
        while True:
            row, hopeful = _onward(searched, work, history), False
            for at in range(low, high):
                phone = np.uint32(units.rights[at] if branch >= 0 else SILENCE)
                needed = (
                    threshold - onset[phone] - score + searched.word_penalty * (phone == SILENCE)
                )
                if work.onward[row, phone] < needed:
                    continue
                top = work.tops[row, phone]
                if phone == SILENCE:  # a pause keeps the whole history
                    if history != ends.fields[end, HISTORY]:
                        continue
                    top = ~history
                else:
                    hopeful = True
                    if top < 0 or STEP * searched.lm_scale * nodes[top, LOOKAHEAD] < needed:
                        continue
                slot = _slot(work.candidate_table, offers.fields, base, top, before)
                offer = work.candidate_table[slot] - base
                if offer >= 0:
                    offers.scores[offer, 0] = max(offers.scores[offer, 0], score)
                elif offers.size[0] < len(offers.fields):
                    work.candidate_table[slot] = base + offers.size[0]
                    _push(offers, top, before, history, score)
                    prefetch(nodes, 4 * nodes[max(top, 0), FIRST])
            if history == 0 or not hopeful:
                break
            score += searched.lm_scale * searched.lm.backoff_scores[history]
            history = searched.lm.backoff_states[history]


@inner_kernel
def _start_words(
    searched: Searched, work: _Frame, starts: Rows, frame: int, onset: np.ndarray, threshold: float
) -> None:
    nodes, offers, step = searched.network.nodes, work.candidates, STEP * searched.lm_scale
    for i in range(offers.size[0]):
        top, before, score = offers.fields[i, 0], offers.fields[i, 1], offers.scores[i, 0]
        start = starts.size[0]
        starts.fields[start, FRAME], starts.fields[start, BEFORE] = frame, before
        starts.fields[start, AFTER] = nodes[top, UNIT] if top >= 0 else SILENCE
        starts.fields[start, HISTORY], starts.scores[start, 0] = offers.fields[i, 2], score
        starts.size[0] += 1
        if top < 0:
            _push(work.entries, top, searched.units.silence, start, score)
            continue
        for child in range(nodes[top, FIRST], nodes[top, FIRST] + nodes[top, COUNT]):
            if score + step * nodes[child, LOOKAHEAD] >= threshold - onset[nodes[top, UNIT]]:
                unit = searched.units.by_left[nodes[child, UNIT], before]
                _push(work.entries, child, unit, start, score)


@inner_kernel
def _onward(searched: Searched, work: _Frame, history: int) -> int:
    # The row of work.onward and work.tops for `history`. Behind silence comes the best word, or
    # the sentence's end.
    nodes, tops, lm = searched.network.nodes, searched.network.tops, searched.lm
    row = np.uint64(history & (len(work.cached) - 1))
    if work.cached[row] != history:
        work.cached[row] = history
        for phone in range(work.onward.shape[1]):
            work.onward[row, phone], work.tops[row, phone] = _NONE, -1
        for top in range(tops[history, 0], tops[history, 1]):
            work.tops[row, nodes[top, UNIT]] = top
        best, backoff = lm.finals[history], 0.0
        while True:
            for top in range(tops[history, 0], tops[history, 1]):
                phone, score = nodes[top, UNIT], backoff + STEP * nodes[top, LOOKAHEAD]
                work.onward[row, phone] = max(work.onward[row, phone], searched.lm_scale * score)
                best = max(best, score)
            if history == 0:
                break
            backoff += lm.backoff_scores[history]
            history = lm.backoff_states[history]
        work.onward[row, SILENCE] = searched.lm_scale * best
    return row


@inner_kernel
def _enter(
    searched: Searched,
    work: _Frame,
    emission: np.ndarray,
    prospect: np.ndarray,
    onset: np.ndarray,
    best: float,
    base: int,
) -> float:
    # Put each entry into the first state of its HMM, or of each HMM of its fan.
    nodes, units, entries, active = (
        searched.network.nodes,
        searched.units,
        work.entries,
        work.active,
    )
    for i in range(entries.size[0]):
        node, unit = entries.fields[i, 0], entries.fields[i, 1]
        own, row, hope = 0.0, np.uint64(0), 0.0
        if node >= 0:
            own = STEP * searched.lm_scale * nodes[node, LOOKAHEAD] + searched.word_penalty
        if node < 0 or unit < 0:
            row = _onward(searched, work, ~node if node < 0 else nodes[node, FIRST])
            hope = work.onward[row, SILENCE]
        low, high = (units.fans[~unit], units.fans[~unit + 1]) if unit < 0 else (0, 1)
        entry, threshold = entries.scores[i, 0] + own, max(best - work.limits[1], _NONE / 2)
        if unit < 0 and entry + hope + onset[units.fan_phones[~unit]] < threshold:
            continue
        for branch in range(np.uint32(low), np.uint32(high)):
            state = np.uint32(units.branch_states[branch] if unit < 0 else units.states[unit, 0])
            score, ahead = entry + emission[state], hope
            if score + ahead + prospect[state] < threshold:
                continue
            if unit < 0:
                ahead = _NONE
                for at in range(
                    np.uint32(units.branches[branch]), np.uint32(units.branches[branch + 1])
                ):
                    ahead = max(ahead, work.onward[row, np.uint32(units.rights[at])])
            score += ahead
            merit = score + prospect[state]
            if merit < threshold:
                continue
            hmm = units.branch_hmms[branch] if unit < 0 else unit
            key = np.int64(branch) if unit < 0 or node < 0 else ~hmm
            slot = _slot(work.table, active.fields, base, node, key)
            at = work.table[slot] - base
            if at < 0:
                if active.size[0] == len(active.fields):
                    continue
                at = active.size[0]
                active.size[0] += 1
                work.table[slot] = base + at
                active.fields[at, _NODE], active.fields[at, _BRANCH] = node, key
                for s in range(3):
                    active.fields[at, _STATE + s], active.scores[at, s] = (
                        units.states[hmm, s],
                        _NONE,
                    )
                active.scores[at, _MERIT] = active.scores[at, _EXIT_MERIT] = _NONE
                active.scores[at, _PAID] = own + ahead - units.exits[hmm]
                if key < 0:
                    prefetch(nodes, 4 * nodes[node, FIRST])
            if score > active.scores[at, 0]:
                active.scores[at, 0], active.fields[at, _START] = score, entries.fields[i, 2]
                active.scores[at, _MERIT] = max(active.scores[at, _MERIT], merit)
                best = max(best, merit)
    return best


@inner_kernel
def _set_threshold(searched: Searched, work: _Frame, best: float) -> None:
    # Narrow the beam until it holds about max_active instances.
    scores, beam = work.active.scores, searched.beam
    if work.active.size[0] > searched.max_active:
        for b in range(_BINS):
            work.bins[b] = 0
        for i in range(work.active.size[0]):
            behind = (best - scores[i, _MERIT]) * (_BINS / beam)
            work.bins[int(behind) if behind < _BINS else _BINS - 1] += 1
        count = b = 0
        while count < searched.max_active:
            count, b = count + work.bins[b], b + 1
        beam *= b / _BINS
    work.limits[0] = max(best - beam, _NONE / 2)
    work.limits[1] = min(searched.beam, 1.05 * beam)
