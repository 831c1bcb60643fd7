"""The first half of ``mbrl weights``: from any systems' output to reference posteriors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.union import system_weights
from decoding.networks.combination import combine_networks
from decoding.networks.pivot import confusion_network
from decoding.runtime.errors import warn_about
from decoding.runtime.parallel import parallel_map
from decoding.systems.deciding import Rescaling
from decoding.systems.joining import System
from decoding.text.normalizer import attribute, phrases, plain_groups, plain_pieces
from decoding.text.spelling import Groups
from decoding.text.units import Rewrite, split_characters
from mbrl.weights.alignment import score_reference
from mbrl.weights.matching import References, match_systems, written_references
from mbrl.weights.word_weights import ScoredWords, WordWeights, gather_weights

_UTTERANCES_IN_TASK = 32


def system_posteriors(
    systems: Sequence[System],
    references: References,
    *,
    names: Sequence[str] | None = None,
    weights: Sequence[float] | None = None,
    scales: Sequence[Rescaling] | None = None,
    unit: str = "word",
    rewrite: Rewrite | None = None,
    vocabulary: Collection[str] | None = None,
) -> WordWeights:
    """Combine the systems by CNC, and give the posterior of every reference word.

    The result has the references' words as they are written. One that `rewrite` turns into several
    gets the lowest of their posteriors. See `reference_posteriors` for `vocabulary`, and
    `decoding.decode_systems` for the other arguments.
    """
    matched = match_systems(
        systems, references, names=names, scales=scales, unit=unit, rewrite=rewrite
    )
    written = written_references(references, systems)
    pieces_of = partial(plain_pieces, rewrite=rewrite, unit=unit)
    shares = system_weights(weights, len(systems))
    keys = [key for key in written if any(key in system for system in matched.systems.values())]
    parts = [keys[k : k + _UTTERANCES_IN_TASK] for k in range(0, len(keys), _UTTERANCES_IN_TASK)]
    tasks = [(matched.systems_of(part), {key: written[key] for key in part}) for part in parts]
    results = parallel_map(
        partial(_scored, shares, rewrite, unit), tasks, "Aligning with the reference"
    )
    scored = [pair for found in results for pair in found]
    warn_about(
        "no weights for utterances that no system has", sorted(written.keys() - dict(scored))
    )
    result = gather_weights(scored)
    if vocabulary is None:
        return result
    inside = {piece for word in vocabulary for piece in pieces_of([word])[0]}
    known = {word: inside.issuperset(pieces_of([word])[0]) for word in set(result.words)}
    return replace(result, known=np.array([known[word] for word in result.words], bool))


def _scored(
    shares: Sequence[float],
    rewrite: Rewrite | None,
    unit: str,
    task: tuple[Sequence[System], Mapping[str, Sequence[str]]],
) -> list[tuple[str, ScoredWords]]:
    """Each utterance is combined from the systems that have it."""
    scored, (systems, written) = [], task
    for key, said in written.items():
        present = [index for index, system in enumerate(systems) if key in system]
        networks = [confusion_network(with_doubt(systems[index][key])) for index in present]
        own, groups = [shares[index] for index in present], plain_groups(said, rewrite, unit)
        pieces = [piece for group in groups for piece in group or ()]
        if unit == "char":
            said = split_characters(said)
            groups = attribute([plain_pieces([one], rewrite, unit)[0] for one in said], pieces)
        combined = combine_networks(networks, own if any(own) else None)
        units = score_reference(combined, pieces)
        scored.append((key, _as_written(units, said, groups)))
    return scored


def _as_written(units: ScoredWords, written: Sequence[str], groups: Groups) -> ScoredWords:
    """A written word that stands for nothing, such as a dash, cannot be wrong.

    The words of a phrase, such as "$5 million", share one posterior and one time.
    """
    sizes = np.array([(len(places), len(own)) for places, own in phrases(groups)], int)
    words, pieces = sizes.reshape(-1, 2).T
    owner, phrase = (np.repeat(np.arange(len(sizes)), counts) for counts in (pieces, words))
    posteriors, gaps = np.ones((2, len(sizes)))
    np.minimum.at(posteriors, owner, units.posteriors)
    np.minimum.at(gaps, owner, units.gap_posteriors)
    begin, end = np.full((2, len(sizes)), np.nan)
    np.fmin.at(begin, owner, units.times[:, 0])
    np.fmax.at(end, owner, units.times[:, 1])
    times = np.column_stack((begin, end))[phrase]
    return ScoredWords(tuple(written), posteriors[phrase], gaps[phrase], times)
