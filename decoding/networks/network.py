"""The confusion network: a row of slots, each a distribution over competing words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.jit import lean_kernel
from decoding.text.hypothesis import Hypothesis

_TIE = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class ConfusionNetwork:
    """Slot ``k`` holds the entries ``offsets[k]:offsets[k + 1]``, the most probable one first.

    A slot's posteriors sum to 1, the empty word's included.

    Attributes:
        offsets: int32, one more than there are slots.
        word: Each entry's index into `vocabulary`, int32. 0 is the empty word.
        posterior: Each entry's probability.
        vocabulary: Distinct words, of which the first is "".
        begin, end: Each entry's mean times in seconds, or None. The empty word has those of the
            slot's best real word.
    """

    offsets: np.ndarray
    word: np.ndarray
    posterior: np.ndarray
    vocabulary: Sequence[str] = field(repr=False)
    begin: np.ndarray | None = None
    end: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def slots(self) -> list[dict[str, float]]:
        """Each slot as a mapping from word to posterior, most probable first. "" is no word."""
        words = [self.vocabulary[word] if word else "" for word in self.word.tolist()]
        entries = list(zip(words, self.posterior.tolist(), strict=True))
        bounds = self.offsets.tolist()
        return [
            dict([entries[first], *sorted(entries[first + 1 : last], key=lambda entry: -entry[1])])
            for first, last in pairwise(bounds)
        ]

    def entry_slots(self) -> np.ndarray:
        """The slot of each entry."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.offsets[1:] - self.offsets[:-1])

    def best(self) -> Hypothesis:
        """The most probable word of each slot."""
        return self.hypothesis(self.offsets[:-1])

    def hypothesis(self, entries: np.ndarray) -> Hypothesis:
        """The hypothesis that takes the given entry from each slot, with its expected errors."""
        risk = max(0.0, len(entries) - float(self.posterior[entries].sum()))
        entries = entries[self.word[entries] > 0]
        words = tuple([self.vocabulary[word] for word in self.word[entries].tolist()])
        times = None
        if self.begin is not None and self.end is not None:
            times = times_in_order(self.begin[entries], self.end[entries])
        return Hypothesis(words, times, tuple(self.posterior[entries].tolist()), risk)

    def _repr_svg_(self) -> str:
        from decoding.lattices.drawing import network_svg

        return network_svg(self.slots())

    def as_lattice(self) -> Lattice:
        """The network as a lattice with a node between slots, whose LM scores are posteriors."""
        if len(self) == 0:
            return Lattice.from_words(())
        slot, times = self.entry_slots(), None
        if self.begin is not None and self.end is not None:
            times = _boundaries(self, self.begin, self.end)
        scores = np.log(np.maximum(self.posterior, 1e-300))
        zeros = np.zeros(len(slot))
        return Lattice(slot, slot + 1, self.word, zeros, scores, self.vocabulary, times)


def times_in_order(begin: np.ndarray, end: np.ndarray) -> tuple[tuple[float, float], ...]:
    """Words' times, which came from different paths, trimmed so that none overlaps the next."""
    begin = np.maximum.accumulate(begin)
    end = np.maximum(end, begin)
    end[:-1] = np.minimum(end[:-1], begin[1:])
    return tuple(zip(begin.tolist(), end.tolist(), strict=True))


def _boundaries(network: ConfusionNetwork, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Times between slots. Winning words keep their spans, and the other slots share the gaps."""
    top = network.offsets[:-1]
    times = np.append(begin[top], end[top].max())
    spoken = np.flatnonzero(network.word[top] > 0)
    spans = np.reshape(times_in_order(begin[top[spoken]], end[top[spoken]]), (-1, 2))
    times[spoken + 1] = spans[:, 1]
    times[spoken] = spans[:, 0]
    ceiling = np.full(len(times), np.inf)
    ceiling[spoken] = spans[:, 0]
    return np.maximum.accumulate(np.minimum(times, np.minimum.accumulate(ceiling[::-1])[::-1]))


def arc_spans(lattice: Lattice) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each arc's begin and end, if the lattice has times."""
    if lattice.times is None:
        return None, None
    return lattice.times[lattice.source], lattice.times[lattice.target]


def gather_network(
    slot_count: int,
    slot: np.ndarray,
    word: np.ndarray,
    mass: np.ndarray,
    vocabulary: Sequence[str],
    begin: np.ndarray | None = None,
    end: np.ndarray | None = None,
    *,
    favourite: np.ndarray | None = None,
) -> ConfusionNetwork:
    """Add up votes (slot, word, mass, times). What a slot lacks of 1 goes to the empty word.

    Votes for slot -1 are ignored. A tie goes to the slot's `favourite` word, else to the earliest
    vote for a real word. A NaN time abstains, and a word left without times takes its slot's.
    """
    timed = begin is not None and end is not None
    size = len(slot) + slot_count
    offsets, words, sums = (
        np.zeros(slot_count + 1, np.int32),
        np.empty(size, np.int32),
        np.empty((4, size)),
    )
    if favourite is None:
        favourite = np.full(slot_count, -1, np.int32)
    links = np.zeros(slot_count, np.int32), np.empty(len(slot) + 1, np.int32)
    entry_of = np.empty(int(word.max(initial=0)) + 1, np.int32)
    spans = (mass, mass) if begin is None or end is None else (begin, end)
    _gather(slot, word, mass, *spans, favourite, *links, entry_of, offsets, words, sums)
    posterior, begins, ends = sums[:3, : offsets[-1]].copy()
    times = (begins, ends) if timed else (None, None)
    return ConfusionNetwork(offsets, words[: offsets[-1]].copy(), posterior, vocabulary, *times)


@lean_kernel
def _gather(
    slot: np.ndarray,
    word: np.ndarray,
    mass: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    favourite: np.ndarray,
    head: np.ndarray,
    link: np.ndarray,
    entry_of: np.ndarray,
    offsets: np.ndarray,
    words: np.ndarray,
    sums: np.ndarray,
) -> None:
    # The rows of `sums` are posterior, begin, end, and the mass that had times. `entry_of` is never
    # cleared: a pointer counts only if it leads to its own word within the current slot.
    for vote in range(len(slot) - 1, -1, -1):
        if slot[vote] >= 0 and word[vote] > 0 and mass[vote] > 0:
            link[vote + 1], head[slot[vote]] = head[slot[vote]], vote + 1
    count, slot_begin, slot_end = 0, 0.0, 0.0
    for k in range(len(head)):
        first, rest, vote = count, 1.0, head[k] - 1
        while vote >= 0:
            entry = entry_of[word[vote]]
            if entry < first or entry >= count or words[entry] != word[vote]:
                entry = entry_of[word[vote]] = count
                words[entry] = word[vote]
                for row in range(4):
                    sums[row, entry] = 0.0
                count += 1
            sums[0, entry] += mass[vote]
            if begin[vote] == begin[vote]:
                sums[1, entry] += mass[vote] * begin[vote]
                sums[2, entry] += mass[vote] * end[vote]
                sums[3, entry] += mass[vote]
            rest -= mass[vote]
            vote = link[vote + 1] - 1
        heaviest, slot_begin = 0.0, slot_end
        for entry in range(first, count):
            if sums[3, entry] > 0:
                sums[1, entry] /= sums[3, entry]
                sums[2, entry] /= sums[3, entry]
                if sums[3, entry] > heaviest:
                    heaviest, slot_begin, slot_end = sums[3, entry], sums[1, entry], sums[2, entry]
        if rest > 1e-12:
            words[count], sums[0, count], sums[3, count] = 0, rest, 0.0
            count += 1
        best = first
        for entry in range(first, count):
            if sums[3, entry] == 0:
                sums[1, entry], sums[2, entry] = slot_begin, slot_end
            if sums[0, entry] > 1:
                sums[0, entry] = 1.0
            if sums[0, entry] > sums[0, best] + (-_TIE if words[entry] == favourite[k] else _TIE):
                best = entry
        words[first], words[best] = words[best], words[first]
        for row in range(3):
            sums[row, first], sums[row, best] = sums[row, best], sums[row, first]
        offsets[k + 1] = count
