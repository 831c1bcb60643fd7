"""N-best lists as lattices."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from decoding.formats.symbols import Vocabulary
from decoding.lattices.lattice import Lattice


def lattice_of_sentences(sentences: Iterable[tuple[Sequence[str], float]]) -> Lattice:
    """A prefix tree of (words, log score). The probabilities of duplicates add up.

    The scores go in as LM scores, so that an LM scale meant for other systems leaves them alone.
    """
    vocabulary, children = Vocabulary(), dict[tuple[int, int], int]()
    finals: dict[int, float] = {}
    for words, score in sentences:
        node = 0
        for word in filter(None, map(vocabulary.__getitem__, words)):
            node = children.setdefault((node, word), len(children) + 1)
        finals[node] = np.logaddexp(finals.get(node, -np.inf), score)
    if not finals:
        return Lattice.from_words(())
    end, inner = len(children) + 1, len(children)
    return Lattice.from_sorted(
        [*(node for node, _ in children), *finals],
        [*children.values(), *[end] * len(finals)],
        [*(word for _, word in children), *[0] * len(finals)],
        np.zeros(inner + len(finals)),
        [*[0.0] * inner, *finals.values()],
        vocabulary.words,
    )


def join_numbered_paths(lattices: list[tuple[str, Lattice]]) -> Iterator[tuple[str, Lattice]]:
    """Join Kaldi's N-best entries, ``ID-1``, ``ID-2`` and so on. Anything else passes through."""
    lists: dict[str, dict[int, Lattice]] = {}
    for key, lattice in lattices:
        found = re.fullmatch(r"(.+)-([1-9]\d{0,8})", key)
        if not found or lattice.arc_count != lattice.node_count - 1:
            return iter(lattices)
        lists.setdefault(found[1], {})[int(found[2])] = lattice
    for entries in lists.values():
        lengths = {float(x.times[-1]) for x in entries.values() if x.times is not None}
        if max(entries) != len(entries) or len(lengths) > 1:
            return iter(lattices)
    if len(lists) == len(lattices) or sum(map(len, lists.values())) != len(lattices):
        return iter(lattices)
    return ((key, _side_by_side([e[n] for n in sorted(e)])) for key, e in lists.items())


def _side_by_side(paths: list[Lattice]) -> Lattice:
    end = 1 + sum(path.arc_count - 1 for path in paths)
    timed = all(path.times is not None for path in paths)
    source, target, times, first = [], [], np.zeros(end + 1), 1
    for path in paths:
        nodes = np.concatenate(([0], np.arange(first, first + path.arc_count - 1), [end]))
        source.append(nodes[:-1])
        target.append(nodes[1:])
        first += path.arc_count - 1
        if timed:
            times[nodes] = path.times
    return Lattice.from_sorted(
        np.concatenate(source),
        np.concatenate(target),
        np.concatenate([path.word for path in paths]),
        np.concatenate([path.acoustic for path in paths]),
        np.concatenate([path.lm for path in paths]),
        max((path.vocabulary for path in paths), key=len),  # one file's, unless a path is empty
        times=times if timed else None,
    )
