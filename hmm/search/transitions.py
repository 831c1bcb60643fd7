"""Within one frame of the search: paths that leave an HMM, end a word and start the next."""

from typing import Any

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.acoustic import simd
from hmm.acoustic.tree import SILENCE
from hmm.search.network import COUNT, FIRST, LOOKAHEAD, STEP, UNIT
from hmm.search.workspace import (
    AFTER,
    BEFORE,
    BRANCH,
    CANDIDATE_BEFORE,
    CANDIDATE_HISTORY,
    FRAME,
    HISTORY,
    KEY,
    NODE,
    NONE,
    PATH_ORIGIN,
    SCORE,
    SCORE_WITHOUT_LM,
    START,
    VARIANT,
    Rows,
    Searched,
    Workspace,
    find_slot,
    push,
)


@inner_kernel
def _children(nodes: np.ndarray, node: int) -> range:
    # Unsigned indices, here and below, spare numba its checks for negative ones.
    first, count = nodes[np.uint32(node), FIRST], nodes[np.uint32(node), COUNT]
    return range(np.uint32(first), np.uint32(first + count))


@inner_kernel
def leave(
    searched: Searched,
    work: Workspace,
    ends: Rows,
    frame: int,
    emission: np.ndarray,
    acoustic_lookahead: np.ndarray,
    phone_lookahead: np.ndarray,
    threshold: float,
) -> None:
    # Paths that leave an HMM go on to the node's children, or end a word.
    nodes, exits, step = searched.network.nodes, work.exits, STEP * searched.lm_scale
    best_end = NONE
    work.entries.size[0] = 0
    for i in range(exits.size[0]):
        node, score = exits.fields[i, NODE], exits.scores[i, SCORE_WITHOUT_LM]
        if exits.fields[i, KEY] >= 0:
            best_end = max(best_end, exits.scores[i, SCORE])
            continue
        for child in _children(nodes, node):
            unit, merit = nodes[child, UNIT], score + step * nodes[child, LOOKAHEAD]
            if unit >= 0:
                state = np.uint32(searched.units.states[np.uint32(unit), 0])
                merit += emission[state] + acoustic_lookahead[state]
            else:
                merit += phone_lookahead[np.uint32(searched.units.fan_phones[np.uint32(~unit)])]
            if merit >= threshold:
                push(work.entries, child, unit, exits.fields[i, PATH_ORIGIN], score)
    for i in range(exits.size[0]):
        node, branch = exits.fields[i, NODE], exits.fields[i, KEY]
        if branch < 0 or exits.scores[i, SCORE] < best_end - searched.word_beam:
            continue
        at, total = ends.size[0], exits.scores[i, SCORE_WITHOUT_LM]
        variant, history = 0, ~node
        if node >= 0:
            variant, history = ~nodes[node, COUNT], nodes[node, FIRST]
            total += step * nodes[node, LOOKAHEAD] + searched.word_penalty
        last = searched.lexicon.phones[searched.lexicon.offsets[variant + 1] - 1]
        ends.fields[at, FRAME], ends.fields[at, BEFORE] = frame, last
        ends.fields[at, BRANCH], ends.fields[at, HISTORY] = branch, history
        ends.fields[at, START], ends.fields[at, VARIANT] = exits.fields[i, PATH_ORIGIN], variant
        ends.scores[at, SCORE] = total
        ends.scores[at, SCORE_WITHOUT_LM] = exits.scores[i, SCORE_WITHOUT_LM]
        ends.size[0] += 1


@inner_kernel
def propose_starts(
    searched: Searched,
    work: Workspace,
    ends: Rows,
    first: int,
    base: int,
    phone_lookahead: np.ndarray,
    threshold: float,
) -> None:
    # Each word end offers itself to the tree of its history and of each shorter one. For each
    # top node and previous phone, only the best offer goes on.
    nodes, units, offers = searched.network.nodes, searched.units, work.candidates
    offers.size[0] = 0
    for end in range(first, ends.size[0]):
        before, branch = ends.fields[end, BEFORE], ends.fields[end, BRANCH]
        low, high = (units.branches[branch], units.branches[branch + 1]) if branch >= 0 else (0, 1)
        history, score = ends.fields[end, HISTORY], ends.scores[end, SCORE]
        while True:
            row, in_beam = lookahead_row(searched, work, np.int64(history)), False
            for at in range(np.uint32(low), np.uint32(high)):
                phone = np.uint32(units.rights[at] if branch >= 0 else SILENCE)
                needed = (
                    threshold
                    - phone_lookahead[phone]
                    - score
                    + searched.word_penalty * (phone == SILENCE)
                )
                if work.word_lookahead[row, phone] < needed:
                    continue
                top = work.tops[row, phone]
                if phone == SILENCE:  # a pause keeps the whole history
                    if history != ends.fields[end, HISTORY]:
                        continue
                    top = ~history
                else:
                    in_beam = True
                    if top < 0 or STEP * searched.lm_scale * nodes[top, LOOKAHEAD] < needed:
                        continue
                slot = find_slot(work.candidate_table, offers.fields, base, top, before)
                offer = work.candidate_table[slot] - base
                if offer >= 0:
                    offers.scores[offer, SCORE] = max(offers.scores[offer, SCORE], score)
                elif offers.size[0] < len(offers.fields):
                    work.candidate_table[slot] = base + offers.size[0]
                    push(offers, top, before, history, score)
                    simd.prefetch(nodes, 4 * nodes[max(top, 0), FIRST])
            if history == 0 or not in_beam:
                break
            score += searched.lm_scale * searched.lm.backoff_scores[history]
            history = searched.lm.backoff_states[history]


@inner_kernel
def start_words(
    searched: Searched,
    work: Workspace,
    starts: Rows,
    frame: int,
    phone_lookahead: np.ndarray,
    threshold: float,
) -> None:
    nodes, offers, step = searched.network.nodes, work.candidates, STEP * searched.lm_scale
    for i in range(offers.size[0]):
        top = offers.fields[i, NODE]
        before = offers.fields[i, CANDIDATE_BEFORE]
        score = offers.scores[i, SCORE]
        start = starts.size[0]
        starts.fields[start, FRAME], starts.fields[start, BEFORE] = frame, before
        starts.fields[start, AFTER] = nodes[top, UNIT] if top >= 0 else SILENCE
        starts.fields[start, HISTORY] = offers.fields[i, CANDIDATE_HISTORY]
        starts.scores[start, SCORE] = score
        starts.size[0] += 1
        if top < 0:
            push(work.entries, top, searched.units.silence, start, score)
            continue
        needed = threshold - phone_lookahead[nodes[top, UNIT]]
        for child in _children(nodes, top):
            if score + step * nodes[child, LOOKAHEAD] >= needed:
                unit = searched.units.by_left[np.uint32(nodes[child, UNIT]), np.uint32(before)]
                push(work.entries, child, unit, start, score)


@inner_kernel
def lookahead_row(searched: Searched, work: Workspace, history: Any) -> Any:
    # The row of work.word_lookahead and work.tops for `history`. Behind silence comes the best
    # word, or the sentence's end.
    nodes, tops, lm = searched.network.nodes, searched.network.tops, searched.lm
    row = np.uint64(history & (len(work.cached) - 1))
    if work.cached[row] != history:
        work.cached[row] = history
        for phone in range(work.word_lookahead.shape[1]):
            work.word_lookahead[row, phone], work.tops[row, phone] = NONE, -1
        for top in range(tops[history, 0], tops[history, 1]):
            work.tops[row, nodes[top, UNIT]] = top
        best, backoff = lm.finals[history], 0.0
        while True:
            for top in range(tops[history, 0], tops[history, 1]):
                phone, score = nodes[top, UNIT], backoff + STEP * nodes[top, LOOKAHEAD]
                work.word_lookahead[row, phone] = max(
                    work.word_lookahead[row, phone], searched.lm_scale * score
                )
                best = max(best, score)
            if history == 0:
                break
            backoff += lm.backoff_scores[history]
            history = lm.backoff_states[history]
        work.word_lookahead[row, SILENCE] = searched.lm_scale * best
    return row
