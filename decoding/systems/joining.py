"""Joining systems by utterance id, and cutting the work on them into tasks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.runtime.errors import DataError, warn_about
from decoding.scoring.hints import hint_at_language, hint_at_unit
from decoding.text.ids import match_ids
from decoding.text.units import Rewrite, fold_words

System = Mapping[str, Lattice]
_UTTERANCES_IN_SHARD = 32
_UTTERANCES_SAMPLED, _WORDS_SAMPLED = 20, 300


@dataclass(frozen=True, slots=True)
class Shard:
    """Some utterances of several systems: one task. An archive in it travels as its path.

    Attributes:
        keys: For each utterance, its id in each system, or None where it is missing.
    """

    systems: Sequence[System]
    keys: Mapping[str, Sequence[str | None]]


def join_systems(systems: Sequence[System], names: Sequence[str]) -> dict[str, list[str | None]]:
    """For each utterance, its id in each system. Missing ones are counted in a warning."""
    joined: dict[str, list[str | None]] = {}
    for index, system in enumerate(systems):
        known = match_ids(system, joined)
        for key in system:
            joined.setdefault(known.get(key, key), [None] * len(systems))[index] = key
    for index, (system, name) in enumerate(zip(systems, names, strict=True)):
        shared = any(keys[index] and keys.count(None) < len(keys) - 1 for keys in joined.values())
        if len(systems) > 1 and system and not shared:
            other = next((key for key, keys in joined.items() if keys[index] is None), None)
            raise DataError(
                f"{name}: no utterance id in common with the other systems "
                f'(it has "{next(iter(system))}", they have "{other}")'
            )
    for index, name in enumerate(names):
        missing = [key for key, keys in joined.items() if keys[index] is None]
        warn_about(f"{name}: utterances missing, and decoded from the other systems", missing)
    return joined


def check_spelling(
    systems: Sequence[System],
    joined: Mapping[str, Sequence[str | None]],
    names: Sequence[str],
    unit: str = "word",
    rewrite: Rewrite | None = None,
) -> None:
    """Warn if words cannot agree for their case, apostrophes, digits or lack of spaces."""
    used: list[set[str]] = [set() for _ in systems]
    for keys in islice(joined.values(), _UTTERANCES_SAMPLED):
        for words, system, key in zip(used, systems, keys, strict=True):
            if key is not None:
                spoken = best_path(system[key]).words[:_WORDS_SAMPLED]
                words.update(rewrite(spoken) if rewrite else spoken)
    hint_at_unit(names[0], sorted(used[0]), unit)
    hint_at_language(", ".join(names), set().union(*used), rewrite)
    if rewrite is not None:
        return
    for words, name in zip(used[1:], names[1:], strict=True):
        theirs = sorted(used[0] - words)
        spelling = dict(zip(fold_words(theirs), theirs, strict=True))
        ours = sorted(words - used[0])
        pairs = zip(ours, fold_words(ours), strict=True)
        warn_about(
            f"{name}: words that differ from those of {names[0]} only in letter case or "
            "apostrophes cannot agree without --fold",
            [f"{word}/{spelling[folded]}" for word, folded in pairs if folded in spelling],
        )


def shards(systems: Sequence[System], joined: Mapping[str, Sequence[str | None]]) -> list[Shard]:
    """Cut the work into tasks, each of which holds only its own lattices."""
    rows, tasks = list(joined.items()), []
    for first in range(0, len(rows), _UTTERANCES_IN_SHARD):
        keys = dict(rows[first : first + _UTTERANCES_IN_SHARD])
        parts = [
            system
            if getattr(system, "pickles_as_path", False)
            else {own: system[own] for row in keys.values() if (own := row[index]) is not None}
            for index, system in enumerate(systems)
        ]
        tasks.append(Shard(parts, keys))
    return tasks
