"""``--first`` and ``--encoder``: the user's own recogniser in a run, and its stored steps."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decoding.formats.writing import write_lattices, write_transcripts
from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from decoding.text.hypothesis import Hypothesis
from hmm.features.extract import transcribe_audio
from hmm.features.spec import FeatureSpec
from hmm.language.pronouncing.languages import NO_LANGUAGE
from hmm.pretrained.hub import names_model
from hmm.pretrained.model import PretrainedModel
from mbrl.building.dataset import Dataset
from mbrl.building.members import FixedMember
from mbrl.leveraging.store import Done, digest
from mbrl.systems.foreign import ForeignSystem, Speller, Written
from mbrl.systems.output import OutputSystem, match_output, read_output
from mbrl.systems.pretrained import PretrainedSystem, as_hypotheses
from recipes.corpora.corpus import Corpus, Subset
from recipes.experiment.corpus_settings import FeatureSettings, PretrainedSettings
from recipes.experiment.steps import RunFolder

_log = logging.getLogger(__name__)

_ROLES = ("train", "dev", "test")
#: As an encoder, this asks for cepstra although the first system has an encoder.
_NO_ENCODER = "none"


class First:
    """The first system of a run. A model is found, and output is matched, before any long work."""

    def __init__(self, given: str, corpus: Corpus, folder: RunFolder, encoding: str | None) -> None:
        self._folder = folder
        self._language: str | None = None
        self.model = PretrainedModel(given) if names_model(given) else None
        self.output = {} if self.model else _read_sets(Path(given), corpus, folder, encoding)
        self.title = self.model.name if self.model else given
        self.name = _member_name(Path(self.title).name if self.model else Path(given).stem)
        #: For each set, the step that stored its words as it wrote them.
        self.steps: dict[str, Done] = {}

    def listen(
        self, role: str, subset: Subset, audio: str, language: str, due: dict[Path, FeatureSpec]
    ) -> None:
        """Store its words for a set. A model makes the features that are `due` in the same pass."""
        self._language = None if language == NO_LANGUAGE else language.partition("-")[0]

        def build(path: Path) -> None:
            found = self.output.get(role, {})
            if self.model:
                found = as_hypotheses(
                    transcribe_audio(
                        subset.recordings,
                        self.model,
                        language=self._language,
                        outputs=due,
                        halves=True,
                    )
                )
                due.clear()
            written = {name: found.get(name, Hypothesis(())) for name in sorted(subset.recordings)}
            write_transcripts(path, written, format="jsonl")

        basis = (self.model.revision, self._language) if self.model else digest(self.output[role])
        title, outputs = f"Transcribing {role} with {self.name}", [f"first/{role}.jsonl"]
        self.steps[role] = self._folder.step("first", title, outputs, (audio, basis), build)

    def written(self, role: str) -> Written:
        return read_output(self.steps[role].path)

    def member(self, data: Dataset) -> "FirstMember":
        spelling = data.text.spelling or f"normalize:{data.text.language or NO_LANGUAGE}"
        speller = Speller(data.lexicon, spelling, data.text.unit)
        system: ForeignSystem = OutputSystem(speller, placer="S0")
        about = f"the output in {self.title}"
        if self.model:
            system = PretrainedSystem(speller, self.model, self._language)
            about = f"{self.title}, revision {self.model.revision[:14]}"
        return FirstMember(self.name, system, data, self._folder, self, about)


@dataclass(frozen=True, eq=False)
class FirstMember(FixedMember):
    """Its lattices are its stored words, in our spelling."""

    given: ForeignSystem
    key: First = None  # type: ignore[assignment]

    def lattices(self, role: str) -> Done:
        def build(path: Path) -> None:
            wanted = self.data.speech[role].speakers
            written = {name: own for name, own in self.key.written(role).items() if name in wanted}
            spelled = self.given.speller.spell(written)
            write_lattices(path, ((name, Lattice.from_words(own)) for name, own in spelled.items()))

        title, outputs = f"Spelling {role} of {self.name}", [f"lattices/{role}/{self.name}.h5"]
        inputs = self.key.steps[role], self.data.text, self.data.keys.lexicon, self.data.text_keys
        return self.store.step("first", title, outputs, inputs, build, quiet=True)

    def facts(self) -> dict[str, Any]:
        model = self.key.model
        return super().facts() | (
            {"model": model.name, "revision": model.revision} if model else {}
        )


def find_encoder(
    settings: PretrainedSettings, first: First | None, frame_shift: float
) -> FeatureSettings | None:
    """The features that the settings ask for, by default at `frame_shift`; None for cepstra."""
    name, model = settings.encoder, first.model if first else None
    if name is None and model:
        name = model.name if model.checkpoint.local else f"{model.name}@{model.revision}"
    if name is None or name == _NO_ENCODER:
        if settings.layer is not None or settings.frame_shift is not None:
            raise UsageError("[pretrained] layer and frame_shift have no effect without an encoder")
        return None
    shift = frame_shift if settings.frame_shift is None else settings.frame_shift
    found = FeatureSettings(kind="encoder", encoder=name, layer=settings.layer, frame_shift=shift)
    _log.info("Our systems' features are %s", found.spec)
    return found


def _read_sets(
    path: Path, corpus: Corpus, folder: RunFolder, encoding: str | None
) -> dict[str, Mapping[str, Hypothesis]]:
    """From a folder with a file or folder named after each set, or from one source for all."""
    if not path.exists():
        raise DataError(
            f"{path}: no such file or folder; --first takes a recogniser's output, a model's "
            "folder, or a name on the Hugging Face hub, such as openai/whisper-tiny"
        )
    named = {
        role: sorted(p for p in path.iterdir() if p.name.partition(".")[0] == role)
        for role in (_ROLES if path.is_dir() else ())
    }
    places = dict.fromkeys(_ROLES, path)
    if named and all(named.values()):
        for role, own in named.items():
            if len(own) > 1:
                raise DataError(f"{path}: has both {own[0].name} and {own[1].name}; keep one")
            places[role] = own[0]
    for role in _ROLES:
        refuse_overwrite(folder.root / f"first/{role}.jsonl", *places.values())
    read = {place: read_output(place, encoding) for place in set(places.values())}
    return {
        role: match_output(read[places[role]], own.recordings, f"{places[role]} ({role} set)")
        for role, own in corpus.subsets.items()
    }


def _member_name(name: str) -> str:
    """A name that is safe in a path, and is not that of one of our systems."""
    name = re.sub(r"[^\w-]+", "-", name).strip("-")[:40]
    return name if name and not re.match(r"[sS]\d", name) else "first"
