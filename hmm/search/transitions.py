"""Within one frame of the search: paths that leave an HMM, end a word and start the next."""

from typing import Any

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.acoustic.simd import prefetch
from hmm.acoustic.tree import SILENCE
from hmm.search.network import COUNT, FIRST, LOOKAHEAD, STEP, UNIT
from hmm.search.workspace import (
    AFTER,
    BEFORE,
    BRANCH,
    FRAME,
    HISTORY,
    NONE,
    START,
    VARIANT,
    Rows,
    Searched,
    Workspace,
    find_slot,
    push,
)


@inner_kernel
def leave(
    searched: Searched,
    work: Workspace,
    ends: Rows,
    frame: int,
    emission: np.ndarray,
    prospect: np.ndarray,
    onset: np.ndarray,
    threshold: float,
) -> None:
    # Paths that leave an HMM go on to the node's children, or end a word.
    nodes, exits, step = searched.network.nodes, work.exits, STEP * searched.lm_scale
    best_end = NONE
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
                push(work.entries, child, unit, exits.fields[i, 2], score)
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
def propose_starts(
    searched: Searched,
    work: Workspace,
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
            row, hopeful = onward_row(searched, work, np.int64(history)), False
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
                slot = find_slot(work.candidate_table, offers.fields, base, top, before)
                offer = work.candidate_table[slot] - base
                if offer >= 0:
                    offers.scores[offer, 0] = max(offers.scores[offer, 0], score)
                elif offers.size[0] < len(offers.fields):
                    work.candidate_table[slot] = base + offers.size[0]
                    push(offers, top, before, history, score)
                    prefetch(nodes, 4 * nodes[max(top, 0), FIRST])
            if history == 0 or not hopeful:
                break
            score += searched.lm_scale * searched.lm.backoff_scores[history]
            history = searched.lm.backoff_states[history]


@inner_kernel
def start_words(
    searched: Searched,
    work: Workspace,
    starts: Rows,
    frame: int,
    onset: np.ndarray,
    threshold: float,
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
            push(work.entries, top, searched.units.silence, start, score)
            continue
        for child in range(nodes[top, FIRST], nodes[top, FIRST] + nodes[top, COUNT]):
            if score + step * nodes[child, LOOKAHEAD] >= threshold - onset[nodes[top, UNIT]]:
                unit = searched.units.by_left[nodes[child, UNIT], before]
                push(work.entries, child, unit, start, score)


@inner_kernel
def onward_row(searched: Searched, work: Workspace, history: int) -> Any:
    # The row of work.onward and work.tops for `history`. Behind silence comes the best word, or
    # the sentence's end.
    nodes, tops, lm = searched.network.nodes, searched.network.tops, searched.lm
    row = np.uint64(history & (len(work.cached) - 1))
    if work.cached[row] != history:
        work.cached[row] = history
        for phone in range(work.onward.shape[1]):
            work.onward[row, phone], work.tops[row, phone] = NONE, -1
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
