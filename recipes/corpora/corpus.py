"""A corpus and its subsets, and how a held-out set is taken from the training speakers."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

_HELD_OUT_SHARE = 0.135
_MOST_HELD_OUT = 40


@dataclass(frozen=True)
class Subset:
    """The utterances of one data folder, by id.

    Attributes:
        recordings: The audio; empty for a user who brings only features.
        transcripts: The words; empty for audio that is only to be recognised.
        speakers: The speaker of every utterance. Where none is known, it is the utterance's id.
        faults: The lines that a reader with ``strict=False`` left out, each with its cause.
        sources: The lists and timed text that it was read from, which no output may replace.
    """

    recordings: Mapping[str, Recording] = field(repr=False)
    transcripts: Mapping[str, tuple[str, ...]] = field(repr=False)
    speakers: Mapping[str, str] = field(repr=False)
    faults: tuple[str, ...] = field(default=(), kw_only=True)
    sources: tuple[Path, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    def select(self, utterances: Collection[str]) -> "Subset":
        """The part that has the given ids."""
        wanted = set(utterances)

        def part(table: Mapping[str, _T]) -> dict[str, _T]:
            return {name: value for name, value in table.items() if name in wanted}

        return Subset(part(self.recordings), part(self.transcripts), part(self.speakers))


@dataclass(frozen=True)
class Corpus:
    """Three subsets, with the paths of the lexicon and the ARPA language model if there are any."""

    train: Subset
    dev: Subset
    test: Subset
    lexicon: Path | None = None
    lm: Path | None = None

    @property
    def subsets(self) -> dict[str, Subset]:
        """``train``, ``dev`` and ``test`` by name."""
        return {"train": self.train, "dev": self.dev, "test": self.test}


def hold_out_speakers(subset: Subset, *, count: int | None = None) -> tuple[Subset, Subset]:
    """Split a subset into the rest and `count` held-out speakers (default: 13.5%, at most 40).

    The speakers are evenly spaced in the order of their names. Where names begin with the sex or
    the site, as in AN4, both parts therefore have the same mix. A single speaker's utterances are
    split in the same way, with a warning.
    """
    owner = subset.speakers
    if len(owner) > 1 and len(set(owner.values())) == 1:
        _log.warning("there is only one speaker, so the held-out set has the training set's voice")
        owner = {name: name for name in owner}
    names = sorted(set(owner.values()))
    if count is None:
        count = min(max(round(_HELD_OUT_SHARE * len(names)), 1), _MOST_HELD_OUT)
    if not 0 < count < len(names):
        raise DataError(f"cannot hold out {count} of {len(names)} speakers and train on the rest")
    chosen = {names[(2 * n + 1) * len(names) // (2 * count)] for n in range(count)}
    held_out = {name for name, speaker in owner.items() if speaker in chosen}
    rest = subset.select(owner.keys() - held_out)
    rest = Subset(rest.recordings, rest.transcripts, rest.speakers, faults=subset.faults)
    return rest, subset.select(held_out)
