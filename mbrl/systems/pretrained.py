"""A pretrained recogniser, such as Whisper, as a system."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decoding.text.hypothesis import Hypothesis
from hmm.features.extract import transcribe_audio
from hmm.features.spec import FeatureSpec
from hmm.pretrained.model import PretrainedModel
from hmm.pretrained.network import Word
from mbrl.systems.checkpoints import locate_model, save_model
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.foreign import ForeignSystem, Speller, Written
from mbrl.systems.speech_set import SpeechSet
from mbrl.systems.system import Lattices


@dataclass(frozen=True, eq=False)
class PretrainedSystem(ForeignSystem):
    """Without a `language`, Whisper finds that of each utterance."""

    model: PretrainedModel
    language: str | None = None

    def write(self, speech: SpeechSet, earlier: Mapping[str, Lattices]) -> Written:
        def listen(outputs: Mapping[Path, FeatureSpec]) -> Written:
            return as_hypotheses(
                transcribe_audio(
                    speech.recordings,
                    self.model,
                    language=self.language,
                    outputs=outputs,
                    halves=True,
                )
            )

        return speech.with_features((self.model.revision, self.language), listen)

    def save(self, files: FolderWriter) -> dict[str, Any]:
        return {
            "kind": "pretrained",
            **save_model(self.model.name, self.model.revision, files),
            "language": self.language,
            **self.speller.save(files),
        }


def as_hypotheses(found: Mapping[str, list[Word]]) -> dict[str, Hypothesis]:
    return {
        name: Hypothesis(tuple(w.text for w in words), None, tuple(w.confidence for w in words))
        for name, words in found.items()
    }


def load_pretrained(stored: Mapping[str, Any], files: FolderReader) -> PretrainedSystem:
    """The reverse of `PretrainedSystem.save`. A hub's model is fetched if it is not at hand."""
    model = PretrainedModel(locate_model(stored, files), stored["revision"])
    return PretrainedSystem(Speller.load(stored, files), model, stored["language"])
