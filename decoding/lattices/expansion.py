"""Lattices with more arcs than they came with: characters for words, and doubt for a 1-best."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import PhoneMarks, take_ranges
from decoding.text.units import Rewrite, split_characters


def expand_characters(lattice: Lattice) -> Lattice:
    """Replace each word by a chain of its characters (see `split_characters`).

    The characters share the word's time evenly. Every path keeps its weight under the lattice's
    present word penalty, so set the scales first.
    """
    return respell(lattice, split_characters)


def respell(
    lattice: Lattice, rewrite: Rewrite, by_arc: Mapping[int, tuple[str, ...]] | None = None
) -> Lattice:
    """Replace each word by the chain that ``rewrite([word])`` gives, which may be empty.

    The arcs in `by_arc` get the chains given there instead.
    """
    numbers: dict[tuple[str, ...], int] = {}
    given = np.zeros(lattice.arc_count, np.int64)  # each arc's chain, counted from 1
    if by_arc:
        given[list(by_arc)] = [numbers.setdefault(c, len(numbers) + 1) for c in by_arc.values()]
    chains, index = [(), *numbers], {"": 0}
    # In the order of the old vocabulary, since ties between words may fall by their numbers.
    used, kind = np.unique(lattice.word * np.int64(len(chains)) + given, return_inverse=True)
    spellings = [
        [
            index.setdefault(piece, len(index))
            for piece in (chains[chain] if chain else rewrite([lattice.vocabulary[word]]))
        ]
        or [0]
        for word, chain in (divmod(label, len(chains)) for label in used.tolist())
    ]
    offsets, items = take_ranges(np.cumsum([0, *map(len, spellings)]), kind)
    word = np.concatenate(spellings).astype(np.int32)[items]
    # The penalty falls on real words, so the acoustic score makes up for their new number.
    had_word = np.zeros(len(word))
    had_word[offsets[:-1]] = lattice.word > 0
    acoustic = lattice.scales.word_penalty * (had_word - (word > 0))
    acoustic[offsets[:-1]] += lattice.acoustic
    if len(word) == lattice.arc_count:
        return replace(lattice, word=word, acoustic=acoustic, vocabulary=tuple(index))
    counts = np.diff(offsets)
    arc = np.repeat(np.arange(lattice.arc_count), counts)
    step = np.arange(len(arc)) - offsets[arc]
    inner = step > 0
    source = np.where(inner, lattice.node_count - 1 + np.cumsum(inner), lattice.source[arc])
    target = np.where(step + 1 < counts[arc], np.roll(source, -1), lattice.target[arc])
    times, phones = lattice.times, lattice.phones
    if times is not None:
        begin, end = times[lattice.source[arc]], times[lattice.target[arc]]
        times = np.append(times, (begin + (end - begin) * step / counts[arc])[inner])
    if phones is not None:  # a word's phones stay together, on its first piece
        starts = np.append(phones.offsets[arc + inner], phones.offsets[-1])
        phones = PhoneMarks(starts, phones.phone, phones.duration, phones.names)
    return Lattice.from_arcs(
        source,
        target,
        word,
        acoustic,
        np.where(inner, 0, lattice.lm[arc]),
        tuple(index),
        start=0,
        end=lattice.node_count - 1,
        times=times,
        scales=lattice.scales,
        phones=phones,
        confidence=None if lattice.confidence is None else lattice.confidence[arc],
    )


def with_doubt(lattice: Lattice) -> Lattice:
    """Turn a single path's confidences into posteriors, so that they count in a combination.

    A word of confidence c gets ``(1 + c) / 2``, and an empty arc beside it the rest. The system
    alone still says the same words, and of two that disagree, the surer one wins.
    """
    if lattice.confidence is None or lattice.arc_count != lattice.node_count - 1:
        return lattice
    doubt = np.where(lattice.word > 0, np.minimum((1 - lattice.confidence) / 2, 0.499), 0)
    arc = np.repeat(np.arange(lattice.arc_count), 1 + (doubt > 0))
    is_twin = np.append(False, arc[1:] == arc[:-1])
    return replace(
        Lattice.from_words(()),
        source=lattice.source[arc],
        target=lattice.target[arc],
        word=lattice.word[arc] * ~is_twin,
        acoustic=np.zeros(len(arc)),
        lm=np.log(np.where(is_twin, doubt[arc], 1 - doubt[arc])),
        vocabulary=lattice.vocabulary,
        times=lattice.times,
    )
