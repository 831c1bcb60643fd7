"""Systems and their combiner, which together transcribe audio."""

import logging
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import DataError, UsageError, name_some, warn_about
from decoding.runtime.files import StrPath
from decoding.systems.settings import Settings
from decoding.text.hypothesis import Hypothesis
from hmm.features.spec import FeatureSpec
from mbrl.ensemble.batches import Audio, Piece, batches, gather_audio
from mbrl.ensemble.folder import check_order, read_folder, write_folder
from mbrl.ensemble.text_form import TextForm
from mbrl.ensemble.timing import with_times
from mbrl.ensemble.vocabulary import Pronunciations, with_vocabularies, with_words
from mbrl.learning.tuning import apply_settings
from mbrl.systems.foreign import ForeignSystem
from mbrl.systems.output import with_output
from mbrl.systems.speech_set import SpeechSet, speech_from_audio
from mbrl.systems.system import Lattices, System

_log = logging.getLogger(__name__)

_LOWEST_RATE = 16000
Adaptation = Literal["speaker", "recording", "all"]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Systems and their combiner. `mbrl run` leaves one, and `build_ensemble` returns one.

    Attributes:
        systems: By name, in the order in which they run. Some may only serve others.
        combiner: Its `names` are the systems that vote.
        text: How the training transcripts were normalised.
    """

    systems: Mapping[str, System] = field(repr=False)
    combiner: Settings = field(repr=False)
    text: TextForm = field(default_factory=TextForm)

    def __post_init__(self) -> None:
        check_order(self.systems, self.combiner)

    def __repr__(self) -> str:
        return f"<Ensemble: {' + '.join(self.combiner.names)} by {self.combiner.method}>"

    @classmethod
    def load(cls, folder: StrPath) -> "Ensemble":
        """Read an ensemble's folder. A damaged, missing or newer file is named in a `DataError`."""
        return cls(*read_folder(Path(folder)))

    def save(self, folder: StrPath) -> None:
        """Write one self-contained folder, all or nothing."""
        write_folder(Path(folder), self.systems, self.combiner, self.text)

    @property
    def features(self) -> dict[str, FeatureSpec]:
        """The features that its systems use, by name."""
        return {n: spec for system in self.systems.values() for n, spec in system.features.items()}

    def add_words(
        self, words: Iterable[str] | Pronunciations, *, probability: float | None = None
    ) -> "Ensemble":
        """An ensemble that can also say `words`, with no training. This one is unchanged.

        They are spelled as the training text was, and pronounced in the systems' phones unless a
        mapping gives their pronunciations. `probability` is as in `hmm.add_words`.
        """
        systems = with_words(self.systems, self.text, words, probability)
        combiner = with_vocabularies(self.combiner, self.systems, systems)
        return replace(self, systems=systems, combiner=combiner)

    @one_blas_thread()
    def transcribe(
        self,
        audio: Audio,
        *,
        speakers: Mapping[str, str] | None = None,
        adapt: Adaptation = "speaker",
        first: StrPath | Mapping[str, Hypothesis] | None = None,
    ) -> dict[str, Hypothesis]:
        """Each recording's words, with their times in it and calibrated confidences.

        Long recordings are cut at pauses, and silence gives no words. A recording that cannot be
        read is left out and named in a warning; if none can be, that is a `DataError`.

        Args:
            audio: A file or folder, a list of them, a mapping from id to file or `hmm.Recording`,
                or a data set from `recipes.read_subset`. A file's id is its name without suffix.
            speakers: By id, in place of a data set's own or a folder's subfolders.
            adapt: To each ``speaker`` (or recording, where none is known), to each ``recording``,
                or to ``all`` of the audio as one speaker.
            first: For an ensemble that was built on a recogniser's stored output, that
                recogniser's output for this audio: a file or folder in any format, or by id.
        """
        if adapt not in ("speaker", "recording", "all"):
            raise UsageError(f'cannot adapt to "{adapt}"; choose speaker, recording or all')
        recordings, known = gather_audio(audio)
        if not recordings:
            raise DataError("there is no audio to transcribe")
        systems, recordings = with_output(self.systems, first, recordings)
        ready = replace(self, systems=systems)
        known = dict(known if speakers is None else speakers) if adapt == "speaker" else {}
        voices = {n: "all" if adapt == "all" else known.get(n, f"{n} alone") for n in recordings}
        rate = max([_LOWEST_RATE, *(spec.sample_rate for spec in self.features.values())])
        parts: dict[str, list[tuple[float, Hypothesis]]] = {name: [] for name in recordings}
        skipped: dict[str, str] = {}
        with tempfile.TemporaryDirectory(prefix="mbrl-") as scratch:
            seconds = 0.0
            for batch in batches(recordings, voices, rate, Path(scratch), skipped):
                if seconds:
                    _log.info("Transcribed %.0f minutes of speech; going on", seconds / 60)
                found = ready._transcribe_batch(batch, Path(scratch))
                for piece in batch:
                    if piece.name in found:
                        parts[piece.source].append((piece.start, found[piece.name]))
                    else:
                        skipped.setdefault(piece.source, f"{piece.audio.path}: no system took it")
                    seconds += piece.seconds
        reasons = [f"{name} ({reason})" for name, reason in skipped.items()]
        if len(skipped) == len(recordings):
            raise DataError(f"no usable audio: {name_some(reasons)}")
        for reason in reasons:
            _log.warning("skipped %s", reason)
        if skipped:
            _log.warning("%d of %d recordings were skipped", len(skipped), len(recordings))
        silent = [name for name, own in parts.items() if not own and name not in skipped]
        warn_about("recordings without speech, which have no words", silent)
        return {name: _joined(own) for name, own in parts.items() if name not in skipped}

    def recognize(self, speech: SpeechSet) -> dict[str, Hypothesis]:
        """Run every system on utterances that need no cutting, and combine them."""
        lattices: dict[str, Lattices] = {}
        for name, system in self.systems.items():
            lattices[name] = dict(system.recognize(speech, lattices))
        found = apply_settings([lattices[name] for name in self.combiner.names], self.combiner)
        found = with_times(found, self.systems, speech, lattices)
        first = self.systems[self.combiner.names[0]]
        return first.restore(found, speech, lattices) if isinstance(first, ForeignSystem) else found

    def _transcribe_batch(self, batch: Sequence[Piece], scratch: Path) -> dict[str, Hypothesis]:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            recordings = {piece.name: piece.audio for piece in batch}
            speakers = {piece.name: piece.speaker for piece in batch}
            speech = speech_from_audio(recordings, speakers, self.features, Path(folder))
            origins = {piece.name: (piece.source, piece.start) for piece in batch}
            found = self.recognize(replace(speech, origins=origins))
        for piece in batch:
            if piece.is_copy:
                piece.audio.path.unlink()
        return found


def _joined(parts: Iterable[tuple[float, Hypothesis]]) -> Hypothesis:
    """One recording's utterances, each of which begins at its own time."""
    parts = [(start, own) for start, own in parts if own.words]
    times = [(round(s + a, 3), round(s + b, 3)) for s, own in parts for a, b in own.times or ()]
    confidences = [sure for _, own in parts for sure in own.confidences or ()]
    words = tuple(word for _, own in parts for word in own.words)
    return Hypothesis(
        words,
        tuple(times) if len(times) == len(words) else None,
        tuple(confidences) if len(confidences) == len(words) else None,
    )
