"""From the search's records to a word graph: keep the word ends that lie on a good path."""

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic.tree import SILENCE
from hmm.search.units import Units
from hmm.search.word_graph import WordGraph
from hmm.search.workspace import (
    AFTER,
    BEFORE,
    BRANCH,
    FRAME,
    HISTORY,
    SCORE,
    SCORE_WITHOUT_LM,
    START,
    VARIANT,
    Rows,
    Searched,
)


def trace_back(searched: Searched, starts: Rows, ends: Rows, beam: float) -> WordGraph | None:
    """The words within `beam` of the best path, or None if no word ever ended.

    If no word ends on the last frame, the graph stops at the last frame on which one does.
    """
    slack = np.full(starts.size[0], np.inf)
    live, kept = np.empty(len(slack), np.int32), np.empty((4096, 2), np.int32)
    while (count := _mark(searched, starts, ends, beam, slack, live, kept)) < 0:
        kept = np.empty((4 * len(kept), 2), np.int32)
    if not count:
        return None
    end, after = kept[:count].T
    last = ends.fields[end]
    first = starts.fields[last[:, START]]
    acoustic = ends.scores[end, SCORE_WITHOUT_LM] - starts.scores[last[:, START], SCORE]
    columns = [first[:, FRAME], last[:, FRAME], last[:, VARIANT], first[:, BEFORE], after]
    return WordGraph.of(np.column_stack(columns), acoustic)


@inner_kernel
def _serves(units: Units, branch: int, phone: int) -> bool:
    for at in range(units.branches[branch], units.branches[branch + 1]):
        if units.rights[at] == phone:
            return True
    return False


@lean_kernel
def _mark(
    searched: Searched,
    starts: Rows,
    ends: Rows,
    beam: float,
    slack: np.ndarray,
    live: np.ndarray,
    kept: np.ndarray,
) -> int:
    # slack[start] is how far the best complete path through a word start is behind the best of
    # all. Going back in time, lists (word end, next phone) pairs; returns -1 if `kept` is full.
    lm, scale = searched.lm, searched.lm_scale
    last, best = -1, -np.inf
    for end in range(ends.size[0] - 1, 1, -1):  # the first two only open the utterance
        if ends.fields[end, FRAME] < last:
            break
        if ends.fields[end, BRANCH] == 0 or _serves(
            searched.units, ends.fields[end, BRANCH], SILENCE
        ):
            last = ends.fields[end, FRAME]
            best = max(best, ends.scores[end, SCORE] + scale * lm.finals[ends.fields[end, HISTORY]])

    count, start, frame, alive = 0, starts.size[0] - 1, last + 1, 0
    for end in range(ends.size[0] - 1, 1, -1):
        if ends.fields[end, FRAME] > last:
            continue
        if ends.fields[end, FRAME] < frame:
            frame, alive = ends.fields[end, FRAME], 0
            while start >= 0 and starts.fields[start, FRAME] >= frame:
                if slack[start] <= beam and starts.fields[start, FRAME] == frame:
                    live[alive] = start
                    alive += 1
                start -= 1
        branch = ends.fields[end, BRANCH]
        for i in range(alive if frame < last else 1):
            history, score, after = ends.fields[end, HISTORY], ends.scores[end, SCORE], SILENCE
            if frame == last:
                behind = best - score - scale * lm.finals[history]
            else:
                if starts.fields[live[i], BEFORE] != ends.fields[end, BEFORE]:
                    continue
                after, wanted = starts.fields[live[i], AFTER], starts.fields[live[i], HISTORY]
                while history != wanted and history != 0 and after != SILENCE:
                    score += scale * lm.backoff_scores[history]
                    history = lm.backoff_states[history]
                if history != wanted:
                    continue
                behind = slack[live[i]] + starts.scores[live[i], SCORE] - score
            closing = frame == last and branch == 0
            if behind <= beam and (closing or _serves(searched.units, branch, after)):
                if count == len(kept):
                    return -1
                kept[count, 0], kept[count, 1] = end, after
                count += 1
                slack[ends.fields[end, START]] = min(slack[ends.fields[end, START]], behind)
    return count
