"""Putting systems and their references on common ground: ids, scales, spelling and length."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from decoding.formats.lattices.archive import LatticeArchive
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.scoring.choices import Token, first_choice, is_plain
from decoding.scoring.counts import words_of
from decoding.scoring.hints import counts_letters
from decoding.systems.deciding import Rescaling, prepare
from decoding.systems.forms import conform, reconcile
from decoding.systems.joining import System
from decoding.systems.pieces import cut_recording
from decoding.text.ids import SegmentId, match_ids
from decoding.text.normalizer import Normalizer, plain_pieces
from decoding.text.units import Rewrite, check_unit, fold_words

_log = logging.getLogger(__name__)
_UTTERANCES_SAMPLED = 20
_LONG_WORDS = 200

References = Mapping[str, Sequence[Token]]


@dataclass(frozen=True)
class _Prepared(Mapping[str, Lattice]):
    """A system under the references' ids, whose lattices are made ready as they are read."""

    system: System
    own_ids: Mapping[str, str]
    scales: Rescaling
    unit: str
    rewrite: Rewrite | None
    #: The references, if forms that are as good as theirs are to be made the same.
    models: Mapping[str, Sequence[str]]

    def __getitem__(self, key: str) -> Lattice:
        lattice = prepare(self.system[self.own_ids[key]], self.scales, self.unit, self.rewrite)
        if key in self.models and isinstance(self.rewrite, Normalizer):
            return conform(lattice, self.models[key], self.rewrite.language)
        return lattice

    def select(self, keys: Sequence[str]) -> "_Prepared":
        """An archive stays whole, since it travels as its path."""
        own_ids, system = {k: self.own_ids[k] for k in keys if k in self.own_ids}, self.system
        if not isinstance(system, LatticeArchive):
            system = {own: system[own] for own in own_ids.values()}
        models = {key: self.models[key] for key in own_ids if key in self.models}
        return replace(self, system=system, own_ids=own_ids, models=models)

    def __contains__(self, key: object) -> bool:
        return key in self.own_ids

    def __iter__(self) -> Iterator[str]:
        return iter(self.own_ids)

    def __len__(self) -> int:
        return len(self.own_ids)


@dataclass(frozen=True)
class Matched:
    """Systems and references with the same ids, in the same units."""

    systems: dict[str, System]
    references: dict[str, tuple[str, ...]]
    rewrite: Rewrite | None = None

    def for_voting(self) -> "Matched":
        """The systems as a vote sees them, with one form wherever they differ only in form."""
        if not isinstance(self.rewrite, Normalizer) or len(self.systems) < 2:
            return self
        systems: dict[str, dict[str, Lattice]] = {name: {} for name in self.systems}
        for key in self.references:
            present = {name: own[key] for name, own in self.systems.items() if key in own}
            agreed = reconcile(list(present.values()), self.rewrite)
            for name, lattice in zip(present, agreed, strict=True):
                systems[name][key] = lattice
        return replace(self, systems=dict(systems))

    def systems_of(self, keys: Sequence[str]) -> list[System]:
        """The systems with only some utterances, to be sent to a worker."""
        return [
            own.select(keys)
            if isinstance(own, _Prepared)
            else {k: own[k] for k in keys if k in own}
            for own in self.systems.values()
        ]

    def in_pieces(self) -> "Matched":
        """Cut each long recording where systems and reference agree, into ``id#number``."""
        if all(len(words) <= _LONG_WORDS for words in self.references.values()):
            return self
        systems: dict[str, dict[str, Lattice]] = {name: {} for name in self.systems}
        references = {}
        for key, words in self.references.items():
            present = {name: own[key] for name, own in self.systems.items() if key in own}
            pieces = cut_recording([*present.values(), Lattice.from_words(words)])
            for number, (*heard, said) in enumerate(pieces, 1):
                part = f"{key}#{number:04}" if len(pieces) > 1 else key
                references[part] = best_path(said).words
                for name, lattice in zip(present, heard, strict=True):
                    systems[name][part] = lattice
        return replace(self, systems=dict(systems), references=references)


def written_references(
    references: References, systems: Sequence[System]
) -> dict[str, tuple[str, ...]]:
    """The plain words: the first of each choice, and an STM's segments joined by recording."""
    words = {key: first_choice(words_of(tokens)) for key, tokens in references.items()}  # type: ignore[arg-type]
    segments = sorted((key for key in words if isinstance(key, SegmentId)), key=lambda s: s.begin)
    if not segments or any(key in system for system in systems for key in segments):
        return {key: own for key, own in words.items() if not getattr(key, "ignored", False)}
    if any(segment.ignored for segment in segments):
        _log.warning("words in the STM's ignored stretches count as insertions here")
    stereo = len({s.recording for s in segments}) < len(
        {(s.recording, s.channel) for s in segments}
    )
    joined: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for segment in segments:
        key = f"{segment.recording}-{segment.channel}" if stereo else segment.recording
        joined[key] += () if segment.ignored else words[segment]
    return dict(joined)


def match_systems(
    systems: Sequence[System],
    references: References,
    *,
    names: Sequence[str] | None = None,
    scales: Sequence[Rescaling] | None = None,
    unit: str = "word",
    rewrite: Rewrite | None = None,
    quiet: bool = False,
) -> Matched:
    """Join systems with references by id. Unless `quiet`, what does not match is named."""
    check_unit(unit)
    names = names or [f"system {number + 1}" for number in range(len(systems))]
    scales = scales or [None] * len(systems)
    if not 0 < len(systems) == len(names) == len(scales):
        raise UsageError("give at least one system, and a name and scales for each or for none")
    # The same file may be given twice, under different scales.
    names = [f"{n} ({k + 1})" if names.count(n) > 1 else n for k, n in enumerate(names)]
    said = {
        key: tuple(piece for group in plain_pieces(words, rewrite, unit) for piece in group)
        for key, words in written_references(references, systems).items()
    }
    models = said if isinstance(rewrite, Normalizer) and rewrite.loose else {}
    matched: dict[str, System] = {}
    for name, system, own_scales in zip(names, systems, scales, strict=True):
        if not (own_ids := match_ids(said, system)):
            raise DataError(
                f"{name}: no utterance id in common with the reference "
                f'(it has "{next(iter(system), "")}", the reference has "{next(iter(said), "")}")'
            )
        matched[name] = _Prepared(system, own_ids, own_scales, unit, rewrite, models)
        if not quiet:
            warn_about(f"{name}: utterances missing", [key for key in said if key not in own_ids])
            surplus = sorted(set(system) - set(own_ids.values()))
            warn_about(f"{name}: utterances not in the reference, and left out", surplus)
            _warn_about_spelling(name, matched[name], said)
    if not quiet:
        _warn_of_other_counts(references, said, unit)
    return Matched(matched, said, rewrite)


def _warn_of_other_counts(
    references: References, said: Mapping[str, Sequence[str]], unit: str
) -> None:
    """Slots hold words, and are compared with one wording of the reference."""
    warn_about(
        "references with choices or optional words, which `mbrl score` forgives, are taken in "
        "their first wording here",
        [key for key, tokens in references.items() if not is_plain(words_of(tokens))],  # type: ignore[arg-type]
    )
    if unit == "char" and counts_letters(word for words in said.values() for word in words):
        _log.warning(
            "--unit char splits only Chinese and the like here, so these words stay whole; "
            "`mbrl score` counts their letters"
        )


def _warn_about_spelling(name: str, system: System, said: Mapping[str, Sequence[str]]) -> None:
    sample = list(system)[:_UTTERANCES_SAMPLED]
    written = {word for key in sample for word in said[key]}
    folded = set(fold_words(list(written)))
    heard = {word for key in sample for word in best_path(system[key]).words} - written
    warn_about(
        f"{name}: words that differ from the reference only in letter case or apostrophes count as "
        "errors without --normalize or --fold",
        sorted(word for word in heard if fold_words([word])[0] in folded),
    )
