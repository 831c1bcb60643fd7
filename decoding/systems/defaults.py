"""What is done where the user does not say: the method, the weights, and what silence means."""

import logging
from collections import ChainMap
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import is_one_path
from decoding.methods.voting.standing import Standing, find_standing
from decoding.methods.voting.vote import are_chosen, standing_of
from decoding.networks.centrality import best_path_ids
from decoding.networks.poll import Poll
from decoding.networks.transcripts import distances
from decoding.runtime.errors import warn_about
from decoding.systems.joining import Shard, System
from decoding.text.ids import match_ids

_log = logging.getLogger(__name__)
_UTTERANCES_SAMPLED = 50
#: A system that lacks a larger share of the utterances has been cut short, and is not silent.
_MOST_SILENT = 0.2


def gives_transcripts(system: System) -> bool:
    """Whether the system has one path for each utterance, to judge by the first ones."""
    return all(is_one_path(system[key]) for key in islice(system, _UTTERANCES_SAMPLED))


def default_method(systems: Sequence[System]) -> str:
    """`ibr` for one system or for lattices alone, and else `vote`."""
    return "vote" if len(systems) > 1 and any(map(gives_transcripts, systems)) else "ibr"


def sample_of(systems: Sequence[System]) -> Shard:
    """Some utterances from all over the set, the same in any order of the systems."""
    largest = max(systems, key=len)
    keys = sorted(largest)
    keys = keys[:: 1 + len(keys) // (4 * _UTTERANCES_SAMPLED)]
    ids = [match_ids(keys, system) for system in systems]
    return Shard(systems, {key: [own.get(key) for own in ids] for key in keys})


def lattice_weights(
    utterances: Iterable[dict[int, Lattice]], names: Sequence[str]
) -> list[float] | None:
    """Weights from the distances between best paths, or None if they would be equal."""
    differences, words = np.zeros((2, len(names), len(names)))
    for heard in utterances:
        paths, pairs = best_path_ids(list(heard.values())), np.ix_(list(heard), list(heard))
        differences[pairs] += distances(paths)
        words[pairs] += np.median([len(path) for path in paths])
    standing = find_standing(differences, words)
    _report(standing, standing.weights, names)
    return None if (standing.weights == 1).all() else standing.weights.tolist()


def report_weights(poll: Poll, weights: Sequence[float], names: Sequence[str]) -> None:
    """Say which weights `vote` uses, unless they were given."""
    if are_chosen(weights) or len(names) < 2:
        return
    if poll.sources is not None:
        count = len(np.unique(poll.sources[poll.present]))
        _log.info("Weights: each of %d sources by how often it agrees with the others", count)
        return
    used = np.array(weights) > 0
    standing = standing_of(poll.among(used))
    _report(standing, standing.weights * used, names)


def _report(standing: Standing, weights: np.ndarray, names: Sequence[str]) -> None:
    for index in np.flatnonzero(standing.muted).tolist():
        _log.warning(
            "%s: muted, as it differs from the other systems in %.0f%% of words; if it is the good "
            "one, give --weights or use `mbrl tune`",
            names[index],
            100 * np.nanmedian(standing.distances[index, ~standing.muted]),
        )
    shares = zip(names, weights / weights.sum(), strict=True)
    _log.info("Weights: %s", ", ".join(f"{name} {share:.2f}" for name, share in shares))


def with_silences(
    systems: Sequence[System], names: Sequence[str], *, always: bool = False
) -> list[System]:
    """Give systems an empty transcript for the utterances that they lack, where that is silence.

    A CTM cannot list an utterance without words. So, unless `always`, an utterance is silent in the
    systems that lack it if those are the most, have timed transcripts, none empty, and lack few.
    """
    every: dict[str, None] = {}
    for system in systems:
        known = match_ids(system, every)
        every |= dict.fromkeys(key for key in system if key not in known)
    lacks = [every.keys() - match_ids(every, system).keys() for system in systems]
    if not always:
        most = max(1, _MOST_SILENT * len(every))
        lacks = [
            own if 0 < len(own) <= most and _omits_silence(system) else set()
            for own, system in zip(lacks, systems, strict=True)
        ]
        lacks = [
            {key for key in own if 2 * sum(key in other for other in lacks) > len(systems)}
            for own in lacks
        ]
    filled = list(systems)
    for index, own in enumerate(lacks):
        if own and systems[index] and not getattr(systems[index], "sources", None):
            keys = [key for key in every if key in own]
            warn_about(f"{names[index]}: utterances missing, and taken as silence", keys)
            silent = dict.fromkeys(keys, Lattice.from_words(()))
            filled[index] = ChainMap(silent, systems[index])  # type: ignore[arg-type]
    return filled


def _omits_silence(system: System) -> bool:
    return all(is_one_path(x) and x.times is not None and x.word.any() for x in system.values())
