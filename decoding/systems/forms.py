"""Words' forms in lattices: the normal one for the vote, and the written one after it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from decoding.formats.item import Item
from decoding.lattices.expansion import respell
from decoding.lattices.lattice import Lattice
from decoding.lattices.numbers import settle_numbers
from decoding.lattices.paths import best_path, is_one_path
from decoding.lattices.recursions import best_arcs
from decoding.lattices.scales import Scales
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import match_ids
from decoding.text.normalizer import Normalizer, WhisperNormalizer, phrases
from decoding.text.restoring import restore_form
from decoding.text.spelling import suited_language
from decoding.text.units import Rewrite
from decoding.text.variants import Edit, common_forms, equivalents


def rewrite_lattice(lattice: Lattice, rewrite: Rewrite | None) -> Lattice:
    """Rewrite the best path just as a transcript would be, and the other words one by one."""
    if not isinstance(rewrite, Normalizer):
        return lattice if rewrite is None else respell(lattice, rewrite)
    arcs, words = _spoken(lattice)
    edits = phrases(rewrite.groups(words))
    if is_one_path(lattice) or isinstance(rewrite, WhisperNormalizer):
        return _edited(lattice, arcs, edits, rewrite)
    alone = replace(rewrite, language=suited_language(words, rewrite.language))
    return settle_numbers(_edited(lattice, arcs, edits, alone), alone.language)


def reconcile(lattices: Sequence[Lattice], rewrite: Rewrite | None) -> list[Lattice]:
    """Give one utterance's normalised transcripts one form wherever they differ only in form.

    Then "cashflow" and "cash flow" vote together. A lattice with several paths keeps its words,
    and the transcripts take the form of its best path.
    """
    fixed = [number for number, lattice in enumerate(lattices) if not is_one_path(lattice)]
    if not isinstance(rewrite, Normalizer) or len(lattices) < 2 or len(fixed) == len(lattices):
        return list(lattices)
    arcs, transcripts = zip(*map(_spoken, lattices), strict=True)
    edits = common_forms(transcripts, rewrite.language, fixed)
    return [
        _edited(lattice, path, own, list) if own else lattice
        for lattice, path, own in zip(lattices, arcs, edits, strict=True)
    ]


def conform(lattice: Lattice, model: Sequence[str], language: str) -> Lattice:
    """Give the best path the model's form, wherever the two differ only in form."""
    arcs, words = _spoken(lattice)
    places = equivalents(model, words, language)
    edits = [(ours, tuple(model[theirs.start : theirs.stop])) for theirs, ours in places]
    return _edited(lattice, arcs, edits, list) if edits else lattice


def restore_forms(
    decided: Mapping[str, Hypothesis],
    systems: Sequence[Mapping[str, Item]],
    rewrite: Rewrite | None,
    *,
    unit: str = "word",
    scales: Sequence[Any] | None = None,
) -> dict[str, Hypothesis]:
    """`restore_form` for each utterance, in the form of the first system that has it.

    The result holds only words that the systems wrote. `scales` are those of `decode_systems`.
    """
    own_ids = [match_ids(decided, system) for system in systems]
    restored = {}
    for key, hypothesis in decided.items():
        transcripts, vocabulary = [], list[str]()
        for system, ids, own in zip(systems, own_ids, scales or [None] * len(systems), strict=True):
            if key not in ids:
                continue
            if isinstance(item := system[ids[key]], Lattice):
                if not is_one_path(item):
                    vocabulary += [item.vocabulary[word] for word in np.unique(item.word).tolist()]
                if own:
                    item = (
                        item.with_scales(own)
                        if isinstance(own, Scales)
                        else item.with_scales(**own)
                    )
                item = best_path(item)
            transcripts.append(item.words)
        first, *others = transcripts
        restored[key] = restore_form(
            hypothesis, first, rewrite, unit=unit, others=others, vocabulary=vocabulary
        )
    return restored


def _spoken(lattice: Lattice) -> tuple[list[int], list[str]]:
    """The best path's arcs that have words, and those words."""
    arcs = np.arange(lattice.arc_count) if is_one_path(lattice) else best_arcs(lattice)
    arcs = arcs[lattice.word[arcs] > 0]
    return arcs.tolist(), [lattice.vocabulary[word] for word in lattice.word[arcs].tolist()]


def _edited(lattice: Lattice, arcs: list[int], edits: Iterable[Edit], others: Rewrite) -> Lattice:
    """Deal each edit's words to its part of the path `arcs`. `others` rewrites all other arcs."""
    spellings: dict[int, tuple[str, ...]] = {}
    times = None if lattice.times is None else lattice.times.copy()
    for places, words in edits:
        if len(places) == 1:
            spellings[arcs[places.start]] = words
            continue
        own = arcs[places.start : places.stop]
        filled = max(min(len(words), len(own)), 1)
        for k, arc in enumerate(own):
            spellings[arc] = words[k * len(words) // filled : (k + 1) * len(words) // filled]
        if times is not None and words and is_one_path(lattice):
            # The last word lasts until the end of the arcs that are left empty.
            end = lattice.target[own[-1]]
            times[lattice.target[own[filled - 1]] : end] = times[end]
    return respell(replace(lattice, times=times), others, spellings)
