"""The time-synchronous beam search.

An *instance* is an HMM at a node of the network, with a score and a word start for each of its
three states. Scores include the node's language model look-ahead. The search records each word
start and word end, from which `hmm.search.traceback` makes a word graph.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.model import SILENCE_LOOP
from hmm.acoustic.tree import SILENCE
from hmm.search.lookahead import Scored
from hmm.search.network import FIRST, LOOKAHEAD, STEP
from hmm.search.transitions import leave, lookahead_row, propose_starts, start_words
from hmm.search.workspace import (
    BEAM,
    BEFORE,
    BINS,
    BRANCH,
    CANDIDATE,
    ENTRY,
    ENTRY_UNIT,
    EXIT,
    EXIT_MERIT,
    FRAME,
    HISTORY,
    INSTANCE,
    KEY,
    LM_LOOKAHEAD,
    MERIT,
    NODE,
    NONE,
    ORIGIN,
    PATH_ORIGIN,
    SCORE,
    SCORE_WITHOUT_LM,
    START,
    STATE,
    THRESHOLD,
    VARIANT,
    WORD_END,
    WORD_START,
    Rows,
    Searched,
    Workspace,
    find_slot,
)

# Hash slots are stamped with their frame in 32 bits. Stamps start again after this many frames,
# which leaves room for the largest `max_active`.
_FRAMES_PER_TABLE = 512


def search(searched: Searched, chunks: Iterable[Scored]) -> tuple[Rows, Rows]:
    """Return the word starts (with their score) and the word ends."""
    capacity, phones = 3 * searched.max_active + 2048, searched.units.by_left.shape[1]
    slots = 1 << (2 * capacity).bit_length()
    work = Workspace(
        Rows.empty(capacity, INSTANCE),
        Rows.empty(capacity, EXIT),
        Rows.empty(capacity, CANDIDATE),
        Rows.empty(4 * capacity, ENTRY),
        np.empty(slots, np.int32),
        np.empty(slots, np.int32),
        np.array([NONE / 2, searched.beam]),
        np.full(2048, -1, np.int32),
        np.empty((2048, phones), np.float32),
        np.empty((2048, phones), np.int32),
        np.empty(BINS, np.int32),
    )
    starts, ends = Rows.empty(8 * capacity, WORD_START), Rows.empty(8 * capacity, WORD_END)
    # The utterance begins as if a word had just ended in silence, and any phone may follow.
    ends.fields[:2, [FRAME, BEFORE, HISTORY, START, VARIANT]] = 0, SILENCE, searched.lm.start, -1, 0
    ends.fields[:2, BRANCH] = 0, -1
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
        base = frame % _FRAMES_PER_TABLE * capacity
        for slot in range(0 if base else len(work.table)):
            work.table[slot] = work.candidate_table[slot] = -1
        emission = scored.emissions[row]
        acoustic_lookahead = scored.acoustic_lookahead[row]
        phone_lookahead = scored.phone_lookahead[row]
        best = _advance(searched, work, emission, acoustic_lookahead, base)
        threshold = max(best - work.limits[BEAM], NONE / 2) - searched.word_penalty
        ended = ends.size[0] if frame else 0
        leave(searched, work, ends, frame, emission, acoustic_lookahead, phone_lookahead, threshold)
        propose_starts(searched, work, ends, ended, base, phone_lookahead, threshold)
        start_words(searched, work, starts, frame, phone_lookahead, threshold)
        best = _enter(searched, work, emission, acoustic_lookahead, phone_lookahead, best, base)
        _set_threshold(searched, work, best)
    return len(scored.emissions)


@inner_kernel
def _advance(
    searched: Searched,
    work: Workspace,
    emission: np.ndarray,
    acoustic_lookahead: np.ndarray,
    base: int,
) -> float:
    # Drop what fell out of the beam, note what can leave its HMM, and move the rest on a frame:
    # score[s] = max(score[s], score[s - 1]) + emission[s].
    fields, scores, exits = work.active.fields, work.active.scores, work.exits
    threshold = work.limits[THRESHOLD]
    loop = searched.units.exits[searched.units.silence] + SILENCE_LOOP
    best, kept, left = NONE, np.uint64(0), np.uint64(0)
    for i in range(work.active.size[0]):
        if scores[i, MERIT] < threshold:
            continue
        a, b, c = scores[i, SCORE], scores[i, SCORE + 1], scores[i, SCORE + 2]
        lm_lookahead = scores[i, LM_LOOKAHEAD]
        node, branch = fields[i, NODE], fields[i, KEY]
        from_a, from_b, from_c = fields[i, ORIGIN], fields[i, ORIGIN + 1], fields[i, ORIGIN + 2]
        exits.fields[left, NODE] = node
        exits.fields[left, KEY] = branch
        exits.fields[left, PATH_ORIGIN] = from_c
        exits.scores[left, SCORE], exits.scores[left, SCORE_WITHOUT_LM] = c, c - lm_lookahead
        left += np.uint64(scores[i, EXIT_MERIT] >= threshold)
        fields[kept, ORIGIN + 2] = from_b if b > c else from_c
        fields[kept, ORIGIN + 1] = from_a if a > b else from_b
        b, c, again = max(a, b), max(b, c), c + loop
        if node < 0 and again > a:
            a, from_a = again, from_c
        x, y, z = fields[i, STATE], fields[i, STATE + 1], fields[i, STATE + 2]
        a, b, c = a + emission[np.uint32(x)], b + emission[np.uint32(y)], c + emission[np.uint32(z)]
        last = c + acoustic_lookahead[np.uint32(z)]
        merit = max(
            a + acoustic_lookahead[np.uint32(x)], b + acoustic_lookahead[np.uint32(y)], last
        )
        best = max(best, merit)
        scores[kept, MERIT], scores[kept, EXIT_MERIT] = merit, last
        fields[kept, NODE], fields[kept, KEY], fields[kept, ORIGIN] = node, branch, from_a
        fields[kept, STATE], fields[kept, STATE + 1], fields[kept, STATE + 2] = x, y, z
        scores[kept, SCORE], scores[kept, SCORE + 1], scores[kept, SCORE + 2] = a, b, c
        scores[kept, LM_LOOKAHEAD] = lm_lookahead
        work.table[find_slot(work.table, fields, base, node, branch)] = base + np.int64(kept)
        kept += np.uint64(1)
    work.active.size[0], exits.size[0] = kept, left
    return best


@inner_kernel
def _enter(
    searched: Searched,
    work: Workspace,
    emission: np.ndarray,
    acoustic_lookahead: np.ndarray,
    phone_lookahead: np.ndarray,
    best: float,
    base: int,
) -> float:
    # Put each entry into the first state of its HMM, or of each HMM of its fan.
    nodes, units = searched.network.nodes, searched.units
    entries, active = work.entries, work.active
    for i in range(entries.size[0]):
        node, unit = entries.fields[i, NODE], entries.fields[i, ENTRY_UNIT]
        node_lookahead, row, word_lookahead = 0.0, np.uint64(0), 0.0
        if node >= 0:
            node_lookahead = (
                STEP * searched.lm_scale * nodes[np.uint32(node), LOOKAHEAD] + searched.word_penalty
            )
        if node < 0 or unit < 0:
            row = lookahead_row(searched, work, np.int64(~node if node < 0 else nodes[node, FIRST]))
            word_lookahead = work.word_lookahead[row, SILENCE]
        low, high = (units.fans[~unit], units.fans[~unit + 1]) if unit < 0 else (0, 1)
        entry = entries.scores[i, SCORE] + node_lookahead
        threshold = max(best - work.limits[BEAM], NONE / 2)
        if (
            unit < 0
            and entry + word_lookahead + phone_lookahead[units.fan_phones[~unit]] < threshold
        ):
            continue
        for branch in range(np.uint32(low), np.uint32(high)):
            state = np.uint32(
                units.branch_states[branch] if unit < 0 else units.states[np.uint32(unit), 0]
            )
            score, ahead = entry + emission[state], word_lookahead
            if score + ahead + acoustic_lookahead[state] < threshold:
                continue
            if unit < 0:
                ahead = NONE
                for right in range(
                    np.uint32(units.branches[branch]), np.uint32(units.branches[branch + 1])
                ):
                    ahead = max(ahead, work.word_lookahead[row, np.uint32(units.rights[right])])
            score += ahead
            merit = score + acoustic_lookahead[state]
            if merit < threshold:
                continue
            hmm = units.branch_hmms[branch] if unit < 0 else unit
            key = np.int64(branch) if unit < 0 or node < 0 else ~hmm
            slot = find_slot(work.table, active.fields, base, node, key)
            at = np.uint64(work.table[slot] - base)
            if work.table[slot] < base:
                if active.size[0] == len(active.fields):
                    continue
                at = np.uint64(active.size[0])
                active.size[0] += 1
                work.table[slot] = base + np.int64(at)
                active.fields[at, NODE], active.fields[at, KEY] = node, key
                for s in range(3):
                    active.fields[at, STATE + s] = units.states[np.uint32(hmm), s]
                    active.scores[at, SCORE + s] = NONE
                active.scores[at, MERIT] = active.scores[at, EXIT_MERIT] = NONE
                active.scores[at, LM_LOOKAHEAD] = (
                    node_lookahead + ahead - units.exits[np.uint32(hmm)]
                )
                if key < 0:
                    simd.prefetch(nodes, 4 * nodes[node, FIRST])
            if score > active.scores[at, SCORE]:
                active.scores[at, SCORE] = score
                active.fields[at, ORIGIN] = entries.fields[i, PATH_ORIGIN]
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
    work.limits[THRESHOLD] = max(best - beam, NONE / 2)
    work.limits[BEAM] = min(searched.beam, 1.05 * beam)
