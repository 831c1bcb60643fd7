"""The time-synchronous beam search.

An *instance* is an HMM at a node of the network, with a score and a word start for each of its
three states. Scores include the node's language model look-ahead. The search records each word
start and word end, from which `hmm.search.traceback` makes a word graph.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic.model import SILENCE_LOOP
from hmm.acoustic.simd import prefetch
from hmm.acoustic.tree import SILENCE
from hmm.search.lookahead import Scored
from hmm.search.network import FIRST, LOOKAHEAD, STEP
from hmm.search.transitions import leave, onward_row, propose_starts, start_words
from hmm.search.workspace import (
    BINS,
    EXIT_MERIT,
    KEY,
    MERIT,
    NODE,
    NONE,
    ORIGIN,
    PAID,
    STATE,
    Rows,
    Searched,
    Workspace,
    find_slot,
)


def search(searched: Searched, chunks: Iterable[Scored]) -> tuple[Rows, Rows]:
    """Return the word starts (with their score) and the word ends."""
    capacity, phones = 3 * searched.max_active + 2048, searched.units.by_left.shape[1]
    slots = 1 << (2 * capacity).bit_length()
    work = Workspace(
        Rows.empty(capacity, 8, 6),
        Rows.empty(capacity, 3, 2),
        Rows.empty(capacity, 3, 1),
        Rows.empty(4 * capacity, 3, 1),
        np.full(slots, -1),
        np.full(slots, -1),
        np.array([NONE / 2, searched.beam]),
        np.full(2048, -1, np.int32),
        np.empty((2048, phones), np.float32),
        np.empty((2048, phones), np.int32),
        np.empty(BINS, np.int32),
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
    searched: Searched, work: Workspace, starts: Rows, ends: Rows, scored: Scored, first: int
) -> int:
    # Returns the number of frames done, which falls short when the records need more room.
    capacity = len(work.active.fields)
    for row in range(len(scored.emissions)):
        if min(len(starts.fields) - starts.size[0], len(ends.fields) - ends.size[0]) < capacity:
            return row
        frame = first + row
        emission, prospect, onset = scored.emissions[row], scored.prospects[row], scored.onsets[row]
        best = _advance(searched, work, emission, prospect, frame * capacity)
        threshold = max(best - work.limits[1], NONE / 2) - searched.word_penalty
        ended = ends.size[0] if frame else 0
        leave(searched, work, ends, frame, emission, prospect, onset, threshold)
        propose_starts(searched, work, ends, ended, frame * capacity, onset, threshold)
        start_words(searched, work, starts, frame, onset, threshold)
        best = _enter(searched, work, emission, prospect, onset, best, frame * capacity)
        _set_threshold(searched, work, best)
    return len(scored.emissions)


@inner_kernel
def _advance(
    searched: Searched, work: Workspace, emission: np.ndarray, prospect: np.ndarray, base: int
) -> float:
    # Drop what fell out of the beam, note what can leave its HMM, and move the rest on a frame:
    # score[s] = max(score[s], score[s - 1]) + emission[s].
    fields, scores, exits = work.active.fields, work.active.scores, work.exits
    threshold, loop = work.limits[0], searched.units.exits[searched.units.silence] + SILENCE_LOOP
    best, kept, left = NONE, np.uint64(0), np.uint64(0)
    for i in range(work.active.size[0]):
        if scores[i, MERIT] < threshold:
            continue
        a, b, c, paid = scores[i, 0], scores[i, 1], scores[i, 2], scores[i, PAID]
        node, branch = fields[i, NODE], fields[i, KEY]
        from_a, from_b, from_c = fields[i, ORIGIN], fields[i, ORIGIN + 1], fields[i, ORIGIN + 2]
        exits.fields[left, 0], exits.fields[left, 1], exits.fields[left, 2] = node, branch, from_c
        exits.scores[left, 0], exits.scores[left, 1] = c, c - paid
        left += np.uint64(scores[i, EXIT_MERIT] >= threshold)
        fields[kept, ORIGIN + 2] = from_b if b > c else from_c
        fields[kept, ORIGIN + 1] = from_a if a > b else from_b
        b, c, again = max(a, b), max(b, c), c + loop
        if node < 0 and again > a:
            a, from_a = again, from_c
        x, y, z = fields[i, STATE], fields[i, STATE + 1], fields[i, STATE + 2]
        a, b, c = a + emission[np.uint32(x)], b + emission[np.uint32(y)], c + emission[np.uint32(z)]
        last = c + prospect[np.uint32(z)]
        merit = max(a + prospect[np.uint32(x)], b + prospect[np.uint32(y)], last)
        best = max(best, merit)
        scores[kept, MERIT], scores[kept, EXIT_MERIT] = merit, last
        fields[kept, NODE], fields[kept, KEY], fields[kept, ORIGIN] = node, branch, from_a
        fields[kept, STATE], fields[kept, STATE + 1], fields[kept, STATE + 2] = x, y, z
        scores[kept, 0], scores[kept, 1], scores[kept, 2], scores[kept, PAID] = a, b, c, paid
        work.table[find_slot(work.table, fields, base, node, branch)] = base + np.int64(kept)
        kept += np.uint64(1)
    work.active.size[0], exits.size[0] = kept, left
    return best


@inner_kernel
def _enter(
    searched: Searched,
    work: Workspace,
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
            row = onward_row(searched, work, np.int64(~node if node < 0 else nodes[node, FIRST]))
            hope = work.onward[row, SILENCE]
        low, high = (units.fans[~unit], units.fans[~unit + 1]) if unit < 0 else (0, 1)
        entry, threshold = entries.scores[i, 0] + own, max(best - work.limits[1], NONE / 2)
        if unit < 0 and entry + hope + onset[units.fan_phones[~unit]] < threshold:
            continue
        for branch in range(np.uint32(low), np.uint32(high)):
            state = np.uint32(units.branch_states[branch] if unit < 0 else units.states[unit, 0])
            score, ahead = entry + emission[state], hope
            if score + ahead + prospect[state] < threshold:
                continue
            if unit < 0:
                ahead = NONE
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
            slot = find_slot(work.table, active.fields, base, node, key)
            at = work.table[slot] - base
            if at < 0:
                if active.size[0] == len(active.fields):
                    continue
                at = active.size[0]
                active.size[0] += 1
                work.table[slot] = base + at
                active.fields[at, NODE], active.fields[at, KEY] = node, key
                for s in range(3):
                    active.fields[at, STATE + s], active.scores[at, s] = (
                        units.states[hmm, s],
                        NONE,
                    )
                active.scores[at, MERIT] = active.scores[at, EXIT_MERIT] = NONE
                active.scores[at, PAID] = own + ahead - units.exits[hmm]
                if key < 0:
                    prefetch(nodes, 4 * nodes[node, FIRST])
            if score > active.scores[at, 0]:
                active.scores[at, 0], active.fields[at, ORIGIN] = score, entries.fields[i, 2]
                active.scores[at, MERIT] = max(active.scores[at, MERIT], merit)
                best = max(best, merit)
    return best


@inner_kernel
def _set_threshold(searched: Searched, work: Workspace, best: float) -> None:
    # Narrow the beam until it holds about max_active instances.
    scores, beam = work.active.scores, searched.beam
    if work.active.size[0] > searched.max_active:
        for b in range(BINS):
            work.bins[b] = 0
        for i in range(work.active.size[0]):
            behind = (best - scores[i, MERIT]) * (BINS / beam)
            work.bins[int(behind) if behind < BINS else BINS - 1] += 1
        count = b = 0
        while count < searched.max_active:
            count, b = count + work.bins[b], b + 1
        beam *= b / BINS
    work.limits[0] = max(best - beam, NONE / 2)
    work.limits[1] = min(searched.beam, 1.05 * beam)
