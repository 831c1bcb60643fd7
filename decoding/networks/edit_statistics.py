"""Iterative Bayes-risk decoding: the expected edit distance to a lattice, and its minimisation.

Xu and Zhu, "An iterative approach to Bayes risk decoding and system combination" (2011). A forward
pass bounds the expected edit distance between a hypothesis and the lattice. A backward pass finds
which words align with each position, which is a confusion network. Each position then takes its
most probable word, until nothing changes.

Departures from the paper: by default a deletion is taken inside each arc, not after averaging at a
node, which gives a tighter bound (and is what Kaldi does); and for long hypotheses each node sees
only a band of positions, so that the cost is linear in the length. The result is still a bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoding.lattices.bands import position_bands
from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import arc_shares, best_arcs
from decoding.lattices.union import Weights, common_ids, union, weighted_systems
from decoding.networks.combination import combine_networks
from decoding.networks.network import ConfusionNetwork, gather_network
from decoding.runtime.errors import UsageError
from decoding.runtime.jit import lean_kernel
from decoding.text.hypothesis import Hypothesis

# On a tie, a word should align with an empty position and be counted, not vanish as an insertion.
_INSERTION = 1 + 1e-5
_NEGLIGIBLE = 1e-12
_SUBSTITUTE, _INSERT, _DELETE = 0, 1, 2  # the last is a bit, which overrides the others
FORMS, STARTS = ("arc", "node"), ("all", "best")
_SMALLEST_GAIN = 1e-3  # less than this is a tie, or comes from `_INSERTION`


@dataclass(frozen=True, slots=True)
class EditStatistics:
    """How a lattice aligns with a hypothesis.

    Attributes:
        positions: The hypothesis's word ids, with an empty word before, between and after them.
        network: One slot for each position.
        risk: An upper bound on the expected edit distance.
    """

    positions: np.ndarray
    network: ConfusionNetwork
    risk: float

    def hypothesis(self) -> Hypothesis:
        """The hypothesis itself, with the times and posteriors of the words that match it."""
        network, top = self.network, self.network.offsets[:-1]
        if (network.word[top] == self.positions).all():
            best = network.best()
            return Hypothesis(best.words, best.times, best.confidences, self.risk)
        slot = network.entry_slots()
        own = np.flatnonzero(network.word == self.positions[slot])
        entries, found = top.copy(), np.zeros(len(network))
        entries[slot[own]], found[slot[own]] = own, network.posterior[own]
        # A word with which nothing aligns borrows its slot's times, and has no confidence.
        word, posterior = network.word.copy(), network.posterior.copy()
        word[entries], posterior[entries] = self.positions, found
        chosen = replace(network, word=word, posterior=posterior).hypothesis(entries)
        return Hypothesis(chosen.words, chosen.times, chosen.confidences, self.risk)


class Evidence:
    """The weighted lattices of one utterance, ready to be aligned with hypotheses."""

    def __init__(self, lattices: Lattice | Sequence[Lattice], weights: Weights = None) -> None:
        self.systems, self.weights = weighted_systems(lattices, weights)
        self.lattice = union(self.systems, self.weights)
        self.shares, _ = arc_shares(self.lattice)
        self.times = self.lattice.times
        if self.times is None and any(x.times is not None and x.word.any() for x in self.systems):
            clocks = [
                np.full(x.node_count, np.nan) if x.times is None else x.times for x in self.systems
            ]
            self.times = np.concatenate([[np.nan], *clocks, [np.nan]])

    def ids(self, words: Sequence[str]) -> np.ndarray:
        """The ids of words that occur in the lattices."""
        vocabulary = self.lattice.vocabulary
        index = {vocabulary[word]: word for word in np.unique(self.lattice.word).tolist()}
        return np.array([index[word] for word in words], np.int32)

    def votes(
        self, words: np.ndarray, form: str = "arc"
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
        """Align with the word ids. Returns positions, votes (position, arc, mass) and the risk."""
        if form not in FORMS:
            raise UsageError(f'unknown form "{form}"; choose from {", ".join(FORMS)}')
        lattice, words = self.lattice, words[words > 0]
        padded = np.zeros(2 * len(words) + 2, np.int32)  # the kernels count positions from 1
        padded[2::2] = words
        low, high = position_bands(self.systems, lattice, words)
        rows = np.empty(len(low) + 1, np.int64)
        cells = _lay_out(lattice.source, lattice.target, low, high, rows)
        table, moves = np.zeros(rows[-1]), np.empty(cells, np.uint8)
        deleted = np.zeros(rows[-1], np.uint8)
        graph = (lattice.source, lattice.target, lattice.word, self.shares, low, high, rows)
        _forward(*graph, padded, form == "arc", table, moves, deleted, np.empty((2, len(padded))))
        risk, room = float(table[-1]), 4 * lattice.arc_count
        while True:
            table.fill(0)
            position, arc, mass = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
            count = _backward(*graph, table, moves, deleted, position, arc, mass)
            if count <= room:
                return padded[1:], position[:count], arc[:count], mass[:count], risk
            room = count

    def align(self, words: np.ndarray, form: str = "arc") -> EditStatistics:
        """One forward and one backward pass against the given word ids."""
        positions, slot, arc, mass, risk = self.votes(words, form)
        lattice, begin, end = self.lattice, None, None
        if self.times is not None:
            begin, end = (
                self.times.take(nodes.take(arc)) for nodes in (lattice.source, lattice.target)
            )
        votes = (slot, lattice.word.take(arc), mass, lattice.vocabulary, begin, end)
        return EditStatistics(
            positions, gather_network(len(positions), *votes, favourite=positions), risk
        )

    def minimise(self, form: str, iterations: int, starts: str) -> EditStatistics:
        """The local minimum from the best path or, if `starts` is "all", the least of several.

        From a transcript that stops early, an update can add only one word in each gap, and the
        bound hides the gain of even that. So the search also starts from every other system.
        """
        if starts not in STARTS:
            raise UsageError(f'unknown starts "{starts}"; choose from {", ".join(STARTS)}')
        *_, best = steps = list(self.improve(form, iterations))
        if starts == "best" or len(self.systems) == 1 or not iterations:
            return best
        seen = {step.positions[step.positions > 0].tobytes() for step in steps}
        for start in self._other_starts():
            for step in self.improve(form, iterations, start, seen):
                best = step if step.risk < best.risk - _SMALLEST_GAIN else best
        return best

    def _other_starts(self) -> list[np.ndarray]:
        """The consensus of the systems' best paths, and each of those."""
        ids, _ = common_ids([x.word for x in self.systems], [x.vocabulary for x in self.systems])
        paths = [own[best_arcs(x)] for own, x in zip(ids, self.systems, strict=True)]
        paths = [path[path > 0] for path in paths]
        if len(paths) == 2:
            return paths
        vocabulary = self.lattice.vocabulary
        rows = [
            ConfusionNetwork(np.arange(len(p) + 1, dtype=np.int32), p, np.ones(len(p)), vocabulary)
            for p in paths
        ]
        voted = combine_networks(rows, self.weights)
        return [voted.word[voted.offsets[:-1]], *paths]

    def improve(
        self,
        form: str = "arc",
        iterations: int = 20,
        start: np.ndarray | None = None,
        seen: set[bytes] | None = None,
    ) -> Iterator[EditStatistics]:
        """Yield the statistics of `start` (the best path), then those after each update.

        It stops at a hypothesis that is in `seen`, and adds the others.
        """
        words = self.lattice.word[best_arcs(self.lattice)] if start is None else start
        for _ in range(iterations + 1):
            if seen is not None:
                if (key := words[words > 0].tobytes()) in seen:
                    return
                seen.add(key)
            statistics = self.align(words, form)
            yield statistics
            words = statistics.network.word[statistics.network.offsets[:-1]]
            if (words == statistics.positions).all():
                return


def ibr_network(
    lattices: Lattice | Sequence[Lattice],
    weights: Weights = None,
    *,
    form: str = "arc",
    iterations: int = 20,
    starts: str = "best",
) -> ConfusionNetwork:
    """The final statistics of `ibr` as a confusion network, without its wordless slots."""
    last = Evidence(lattices, weights).minimise(form, iterations, starts)
    network, slot = last.network, last.network.entry_slots()
    used = np.bincount(slot, network.word > 0) > 0
    return gather_network(
        int(used.sum()),
        (np.cumsum(used, dtype=np.int32) - 1)[slot],
        network.word,
        network.posterior,
        network.vocabulary,
        network.begin,
        network.end,
        favourite=last.positions[used],
    )


@lean_kernel
def _lay_out(
    source: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray, rows: np.ndarray
) -> int:
    # Turns the bands from words into positions, finds each node's row, and counts the arcs' cells.
    rows[0] = cells = 0
    for n in range(len(low)):
        low[n], high[n] = 2 * low[n], 2 * high[n] + 1
        rows[n + 1] = rows[n] + high[n] - low[n] + 1
    for a in range(len(source)):
        cells += high[target[a]] - low[source[a]] + 1
    return cells


@lean_kernel
def _forward(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    share: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rows: np.ndarray,
    r: np.ndarray,
    delete_in_arc: bool,
    cost: np.ndarray,
    moves: np.ndarray,
    deleted: np.ndarray,
    work: np.ndarray,
) -> None:
    # cost[n, k] = sum over arcs a into n of share[a] * c[k], where for a's source s and word w
    # c[k] = min(cost[s, k-1] + (w != r[k]), cost[s, k] + (w != 0), c[k-1] + (r[k] != 0)).
    # The paper's form has the third term only after the sum.
    # The first two terms go in a loop of their own, with unsigned indices, so that it vectorises.
    for k in range(1, high[0] + 1):
        cost[k] = cost[k - 1] + (r[k] != 0)
    c, gap = work[0], work[1]
    for k in range(len(r)):
        gap[k] = r[k] != 0
    one, cell = np.uint64(1), np.uint64(0)
    for a in range(len(source)):
        s, n, w, p = source[a], target[a], word[a], share[a]
        old, new, first = np.uint64(rows[s]), rows[n] - low[n], low[n]
        base, held, size = (
            np.uint64(low[s]),
            np.uint64(rows[s + 1] - rows[s]),
            np.uint64(high[n] - low[s] + 1),
        )
        insertion = _INSERTION if w else 0.0
        c[0], moves[cell] = cost[old] + insertion, _INSERT
        for i in range(one, held):
            across, down = cost[old + i - one] + (w != r[base + i]), cost[old + i] + insertion
            c[i], moves[cell + i] = down if down < across else across, down < across
        for i in range(held, size):  # past the source's band
            c[i] = cost[old + i - one] + (w != r[base + i]) if i == held else np.inf
            moves[cell + i] = _SUBSTITUTE
        begin = one if delete_in_arc else held
        left = c[begin - one]  # kept in a register, and without a branch, as each waits for it
        for i in range(begin, size):
            along, own = left + gap[base + i], c[i]
            moves[cell + i] |= _DELETE * (along < own)
            c[i] = left = along if along < own else own
        skipped, row = np.uint64(first - low[s]), np.uint64(rows[n])
        for i in range(size - skipped):
            cost[row + i] += p * c[skipped + i]
        cell += size
        if not delete_in_arc and (a + 1 == len(source) or target[a + 1] != n):
            for k in range(first + 1, high[n] + 1):
                if cost[new + k] > cost[new + k - 1] + (r[k] != 0):
                    cost[new + k], deleted[new + k] = cost[new + k - 1] + (r[k] != 0), 1


@lean_kernel
def _backward(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    share: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rows: np.ndarray,
    mass: np.ndarray,
    moves: np.ndarray,
    deleted: np.ndarray,
    vote_position: np.ndarray,
    vote_arc: np.ndarray,
    vote_mass: np.ndarray,
) -> int:
    # Unit mass flows back from the last cell along the forward pass's choices. Returns the number
    # of votes, also when there was no room for all of them.
    mass[-1] = 1.0
    cell, count, node, first, last = len(moves), 0, -1, 0, 0
    for a in range(len(source) - 1, -1, -1):
        s, n = source[a], target[a]
        old, new = rows[s] - low[s], rows[n] - low[n]
        if n != node:  # the mass sits on a few positions: find them once for each node
            node, first, last = n, high[n] + 1, -1
            for k in range(high[n], low[n] - 1, -1):
                if deleted[new + k]:
                    mass[new + k - 1] += mass[new + k]
                    mass[new + k] = 0.0
                elif mass[new + k] > 0:
                    first = k
                    if last < 0:
                        last = k
        cell -= high[n] - low[s] + 1
        k, flow = last, 0.0
        while k >= first or flow > 0:
            if k >= first:
                flow += share[a] * mass[new + k]
            move = moves[cell + k - low[s]]
            if move == _INSERT:
                mass[old + k] += flow
                flow = 0.0
            elif move == _SUBSTITUTE:
                mass[old + k - 1] += flow
                if word[a] and flow > _NEGLIGIBLE:
                    if count < len(vote_arc):
                        vote_position[count], vote_arc[count], vote_mass[count] = k - 1, a, flow
                    count += 1
                flow = 0.0
            k -= 1
    return count
