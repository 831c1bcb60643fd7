"""The speech that a system is given: audio, speakers, and features that all systems share."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

from hmm.alignment.forced import Transcripts
from hmm.features.archive import FeatureArchive
from hmm.features.audio import Recording
from hmm.features.extract import extract_features
from hmm.features.spec import FeatureSpec
from hmm.speech import Speech

_Value = TypeVar("_Value")
_MOST_KEPT = 4  # what is kept may be a copy of all the features, on disk
_Pass = Callable[[Mapping[Path, FeatureSpec]], Any]


def _alone(key: Hashable, work: _Pass) -> Any:
    return work({})


@runtime_checkable
class Utterances(Protocol):
    """Audio with speakers and perhaps transcripts, by id, such as a `recipes.Subset`."""

    @property
    def recordings(self) -> Mapping[str, Recording]: ...
    @property
    def transcripts(self) -> Transcripts: ...
    @property
    def speakers(self) -> Mapping[str, str]: ...


@dataclass(frozen=True, eq=False)
class SpeechSet:
    """Utterances for a system to recognise.

    Attributes:
        features: Gives the utterances' features of a name in `System.features`.
        origins: For an utterance that was cut from a user's recording, that recording's id and
            where in it the utterance begins, in seconds.
        with_features: Runs a pass over the audio, given with a key, and hands it the archives that
            are still to be made. So a pretrained model's encoder runs once for words and features.
    """

    recordings: Mapping[str, Recording] = field(repr=False)
    speakers: Mapping[str, str] = field(repr=False)
    features: Callable[[str], Speech] = field(repr=False)
    origins: Mapping[str, tuple[str, float]] = field(default_factory=dict, repr=False)
    with_features: Callable[[Hashable, _Pass], Any] = field(default=_alone, repr=False)
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def shared(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """What `make` gives, made once for all the systems that ask by the same key."""
        # Two threads may each make it, which costs only time.
        if (value := self._kept.pop(key, None)) is None:
            value = make()
        self._kept[key] = value
        for oldest in list(self._kept)[:-_MOST_KEPT]:
            self._kept.pop(oldest, None)
        return value

    def only(self, names: Collection[str]) -> "SpeechSet":
        """Some of the utterances."""
        wanted = set(names)

        @cache
        def features(kind: str) -> Speech:
            whole = self.features(kind)
            return whole.subset([name for name in whole.lengths if name in wanted])

        return replace(
            self,
            recordings={n: r for n, r in self.recordings.items() if n in wanted},
            speakers={n: s for n, s in self.speakers.items() if n in wanted},
            features=features,
            with_features=_alone,
        )


def speech_from_audio(
    recordings: Mapping[str, Recording],
    speakers: Mapping[str, str],
    specs: Mapping[str, FeatureSpec],
    folder: Path,
) -> SpeechSet:
    """Speech whose features are all made in `folder`, when the first of them is asked for."""
    paths = {name: folder / f"{number}.h5" for number, name in enumerate(specs)}
    made: dict[str, Speech] = {}
    results: dict[Hashable, Any] = {}

    def with_features(key: Hashable, work: _Pass) -> Any:
        if key not in results:
            results[key] = work({} if results else {paths[n]: spec for n, spec in specs.items()})
        return results[key]

    def features(name: str) -> Speech:
        if not results:
            with_features(None, partial(extract_features, recordings, halves=True))
        if name not in made:
            made[name] = Speech(FeatureArchive(paths[name], static=True), speakers, scratch=folder)
        return made[name]

    return SpeechSet(recordings, speakers, features, with_features=with_features)
