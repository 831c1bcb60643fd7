"""Searching for the systems' weights on slots that were aligned once.

Transcripts' votes make the error count a staircase, on which a simplex stalls. So one weight at a
time is moved over its whole range, 0 included, and the steps are rounded off a little, which leads
to the middle of a good one.
"""

from collections.abc import Sequence

import numpy as np

from decoding.networks.poll import Poll

#: What a weight is tried at, as a multiple of the largest of the others.
_STEPS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 2, 2.5, 3.5, 6])
#: A lead of one part in this many of the votes makes a word e times as likely to win.
_SHARPNESS = 40.0
_FAINT = 1e-3  # a smaller part of the largest weight is none
_ROUNDS = 6
_SMALLEST_GAIN = 0.2  # errors


class _Stairs:
    """The slots in which the weights can matter, with equal ones counted together."""

    def __init__(self, poll: Poll, truth: np.ndarray) -> None:
        right = poll.word == truth[poll.slot]
        winnable = np.bincount(poll.slot, right, poll.slot_count) > 0
        rows = poll.contested[winnable[poll.slot[poll.contested]]]
        slot = np.unique(poll.slot[rows], return_inverse=True)[1]
        # A slot's sum of random projections is the same for the same votes, in any order of rows.
        projection = np.random.default_rng(0).random(poll.support.shape[1] + 1)
        marks = np.sin(1e3 * (np.column_stack((poll.support[rows], right[rows])) @ projection))
        sums = np.bincount(slot, marks).round(9)
        _, firsts, counts = np.unique(sums, return_index=True, return_counts=True)
        repeats = np.zeros(len(sums))
        repeats[firsts] = counts
        kept = repeats[slot] > 0
        self.support, self.slot = poll.support[rows[kept]].astype(float), slot[kept]
        self.wrong = ~right[rows[kept]] * repeats[self.slot]

    def errors(self, weights: np.ndarray) -> float:
        votes = self.support @ np.maximum(weights, 1e-9)
        odds = np.exp(_SHARPNESS * votes / np.bincount(self.slot, votes)[self.slot])
        return float(self.wrong @ (odds / np.bincount(self.slot, odds)[self.slot]))

    def descend(self, weights: np.ndarray, free: np.ndarray) -> tuple[float, np.ndarray]:
        least = self.errors(weights)
        for _ in range(_ROUNDS):
            before = least
            for system in free:
                for value in _STEPS * np.delete(weights, system).max():
                    moved = weights.copy()
                    moved[system] = value
                    if moved.any() and (errors := self.errors(moved)) < least - _SMALLEST_GAIN:
                        least, weights = errors, moved
            if least == before:
                break
        weights = np.where(weights < _FAINT * weights.max(), 0, weights)
        return least, weights / weights.sum()


def search_weights(poll: Poll, truth: np.ndarray, start: Sequence[float]) -> list[list[float]]:
    """The best weights from several starts, best first. A weight that starts at 0 stays there.

    The starts are the given weights, and weights that fall gently or steeply with each system's
    errors. Systems are visited from the best one down, so their order does not matter.
    """
    given, stairs = np.array(start, float), _Stairs(poll, truth)
    if not len(stairs.slot):
        return []
    alone = ((poll.said != truth[:, None]) & (poll.said >= 0)).sum(axis=0) + 1.0
    alone /= (poll.said >= 0).sum(axis=0) + 1e-9
    free = np.array([system for system in np.argsort(alone, kind="stable") if given[system]])
    starts = [given, *((alone[free[0]] / alone) ** power * (given > 0) for power in (2, 10))]
    found = sorted((stairs.descend(own, free) for own in starts), key=lambda result: result[0])
    return [weights.tolist() for _, weights in found]


def shrinking_sets(
    poll: Poll, truth: np.ndarray, start: Sequence[float]
) -> list[tuple[list[int], np.ndarray]]:
    """The systems that have weight, then ever one fewer, each set with its best weights."""
    stairs, members = _Stairs(poll, truth), np.flatnonzero(start).tolist()

    def best(members: list[int]) -> tuple[float, np.ndarray]:
        equal = np.isin(np.arange(len(start)), members) * 1.0
        return stairs.descend(equal, np.array(members))

    sets = [(members, best(members)[1])]
    while len(members) > 1:
        fewer = [[index for index in members if index != gone] for gone in members]
        found = [best(own) for own in fewer]
        chosen = min(range(len(fewer)), key=lambda k: found[k][0])
        sets.append((members := fewer[chosen], found[chosen][1]))
    return sets
