"""Confusion network combination (CNC).

Evermann and Woodland, "Posterior probability decoding, confidence estimation and system
combination" (2000). Each network in turn is aligned with the average of those before it. Pairing
two slots costs the probability that they disagree, and a slot left alone is paired with a
certain empty word.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoding.lattices.union import Weights, common_ids, system_weights
from decoding.networks.network import ConfusionNetwork, gather_network
from decoding.runtime.jit import kernel
from decoding.text.alignment import matched_positions

_MOST_UNBANDED_CELLS = 1_000_000
_REACH = 20  # words on either side of the alignment of the two best transcripts
_PAIR, _FIRST_ALONE, _SECOND_ALONE = range(3)


def combine_networks(
    networks: Sequence[ConfusionNetwork], weights: Weights = None
) -> ConfusionNetwork:
    """Align the systems' networks and average their posteriors. It needs no times."""
    shares = system_weights(weights, len(networks))
    networks = _in_one_vocabulary(networks)
    return _average(networks, shares, *_places(networks, shares))


def align_networks(
    networks: Sequence[ConfusionNetwork], weights: Weights = None, *, mismatch: float = 1.0
) -> list[ConfusionNetwork]:
    """Each system's network on the slots of ``combine_networks(networks, weights)``.

    The results have one length and one vocabulary. Where a system had no slot, it has one that
    holds only the empty word. `mismatch` multiplies the cost of pairing two slots.
    """
    shares = system_weights(weights, len(networks))
    networks = _in_one_vocabulary(networks)
    places, count = _places(networks, shares, mismatch)
    return [_average([n], [1.0], [place], count) for n, place in zip(networks, places, strict=True)]


def slot_places(networks: Sequence[ConfusionNetwork]) -> list[np.ndarray]:
    """For each network, the slot that each of its own takes in their unweighted combination."""
    return _places(_in_one_vocabulary(networks), system_weights(None, len(networks)))[0]


def _in_one_vocabulary(networks: Sequence[ConfusionNetwork]) -> list[ConfusionNetwork]:
    ids, vocabulary = common_ids([n.word for n in networks], [n.vocabulary for n in networks])
    return [
        replace(n, word=own, vocabulary=vocabulary) for n, own in zip(networks, ids, strict=True)
    ]


def _places(
    networks: Sequence[ConfusionNetwork], shares: Sequence[float], mismatch: float = 1.0
) -> tuple[list[np.ndarray], int]:
    """For each network, the combined slot of each of its slots; and the number of those."""
    count = len(networks[0])
    places = [np.arange(count, dtype=np.int32)]
    for done in range(1, len(networks)):
        so_far = networks[0]
        if done > 1:
            earlier = system_weights(shares[:done] if any(shares[:done]) else None, done)
            so_far = _average(networks[:done], earlier, places, count)
        moved, new, count = pair_slots(so_far, networks[done], mismatch)
        places = [*(moved[place] for place in places), new]
    return places, count


def _average(
    networks: Sequence[ConfusionNetwork],
    shares: Sequence[float],
    places: Sequence[np.ndarray],
    count: int,
) -> ConfusionNetwork:
    begin = end = None
    if all(n.begin is not None for n in networks) or any(
        n.begin is not None and len(n) for n in networks
    ):
        unknown = [np.full(len(n.word), np.nan) for n in networks]
        pairs = list(zip(networks, unknown, strict=True))
        begin = np.concatenate([blank if n.begin is None else n.begin for n, blank in pairs])
        end = np.concatenate([blank if n.end is None else n.end for n, blank in pairs])
    return gather_network(
        count,
        np.concatenate([p[n.entry_slots()] for n, p in zip(networks, places, strict=True)]),
        np.concatenate([n.word for n in networks]),
        np.concatenate([n.posterior * share for n, share in zip(networks, shares, strict=True)]),
        networks[0].vocabulary,
        begin,
        end,
    )


def pair_slots(
    first: ConfusionNetwork, second: ConfusionNetwork, mismatch: float = 1.0
) -> tuple[np.ndarray, np.ndarray, int]:
    """The common slot of each slot of the two networks, and the number of common slots."""
    low, high = _band(first, second)
    rows = np.concatenate(([0], np.cumsum(high - low + 1)))
    places = np.empty(len(first), np.int32), np.empty(len(second), np.int32)
    count = _align(
        *(first.offsets, first.word, first.posterior, _spoken(first)),
        *(second.offsets, second.word, second.posterior, _spoken(second)),
        *(low, high, rows, np.empty(rows[-1], np.uint8), np.full(len(second) + 1, np.inf)),
        np.empty(int(max(first.word.max(initial=0), second.word.max(initial=0))) + 1, np.int32),
        *places,
        float(mismatch),
    )
    return *places, count


def _spoken(network: ConfusionNetwork) -> np.ndarray:
    """The probability that each slot holds a real word."""
    if len(network) == 0:
        return np.zeros(0)
    return np.add.reduceat(network.posterior * (network.word > 0), network.offsets[:-1])


def _band(first: ConfusionNetwork, second: ConfusionNetwork) -> tuple[np.ndarray, np.ndarray]:
    """For each count of the first's slots, the fewest and most of the second's to go with it."""
    if len(first) * len(second) <= _MOST_UNBANDED_CELLS:
        return np.zeros(len(first) + 1, np.int64), np.full(len(first) + 1, len(second))
    ours, theirs = first.word[first.offsets[:-1]], second.word[second.offsets[:-1]]
    matched = np.array(matched_positions(ours[ours > 0].tolist(), theirs[theirs > 0].tolist()))
    centre = matched[np.concatenate(([0], np.cumsum(ours > 0)))]
    passed = np.concatenate(([0], np.cumsum(theirs > 0)))
    low = np.searchsorted(passed, centre - _REACH)
    high = np.searchsorted(passed, centre + _REACH, side="right") - 1
    high[:-1], high[-1] = np.maximum(high[:-1], low[1:]), len(second)
    return low, high


@kernel
def _align(
    offsets_a: np.ndarray,
    word_a: np.ndarray,
    posterior_a: np.ndarray,
    spoken_a: np.ndarray,
    offsets_b: np.ndarray,
    word_b: np.ndarray,
    posterior_b: np.ndarray,
    spoken_b: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rows: np.ndarray,
    moves: np.ndarray,
    cost: np.ndarray,
    entry_of: np.ndarray,
    place_a: np.ndarray,
    place_b: np.ndarray,
    mismatch: float,
) -> int:
    # cost[i, j] = min(cost[i-1, j-1] + mismatch * (1 - sum_w P_a(w) P_b(w)),
    # cost[i-1, j] + spoken_a, cost[i, j-1] + spoken_b), one row at a time.
    cost[0] = 0.0
    for j in range(1, high[0] + 1):
        cost[j], moves[j] = cost[j - 1] + spoken_b[j - 1], _SECOND_ALONE
    for i in range(1, len(low)):
        first, last = offsets_a[i - 1], offsets_a[i]
        for entry in range(first, last):
            entry_of[word_a[entry]] = entry
        corner = cost[low[i] - 1] if low[i] > low[i - 1] else np.inf
        left = np.inf
        for j in range(low[i], high[i] + 1):
            best, move = cost[j] + spoken_a[i - 1], _FIRST_ALONE
            if j > 0:
                if left + spoken_b[j - 1] < best:
                    best, move = left + spoken_b[j - 1], _SECOND_ALONE
                if corner <= best + 1e-12:
                    paired = corner + mismatch
                    for other in range(offsets_b[j - 1], offsets_b[j]):
                        entry = entry_of[word_b[other]]
                        if first <= entry < last and word_a[entry] == word_b[other]:
                            paired -= mismatch * posterior_a[entry] * posterior_b[other]
                    if paired <= best + 1e-12:
                        best, move = paired, _PAIR
            corner, cost[j], left = cost[j], best, best
            moves[rows[i] + j - low[i]] = move
    i, j, count = len(place_a), len(place_b), 0
    while i > 0 or j > 0:
        move = moves[rows[i] + j - low[i]]
        count += 1
        if move != _SECOND_ALONE:
            i -= 1
            place_a[i] = -count
        if move != _FIRST_ALONE:
            j -= 1
            place_b[j] = -count
    for i in range(len(place_a)):
        place_a[i] += count
    for j in range(len(place_b)):
        place_b[j] += count
    return count
