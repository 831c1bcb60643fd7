"""The steps in which a run's systems hear speech: lattices, and word weights from their errors."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from decoding.formats.reading import read_system
from decoding.formats.writing import write_lattices
from decoding.lattices.scales import Scales
from hmm.acoustic.model import AcousticModel
from hmm.discriminative.trainer import competitor_lattices
from hmm.search.recognizer import Recognizer
from hmm.training.retraining import AlignedSpeech, align
from mbrl.leveraging.errors import Loss, ensemble_posteriors
from mbrl.leveraging.folds import recognize_training_set
from mbrl.weights.storage import read_weights, write_weights
from recipes.experiment.inputs import Inputs
from recipes.experiment.recipe import Recipe
from recipes.experiment.scales import choose_scales
from recipes.experiment.steps import Done, RunFolder
from recipes.experiment.system import System


class Listener:
    """Runs recognition for `systems`, to which the caller adds each one as it is trained."""

    def __init__(
        self, recipe: Recipe, inputs: Inputs, folder: RunFolder, systems: Mapping[str, System]
    ) -> None:
        self._recipe, self._inputs, self._step, self._systems = recipe, inputs, folder.step, systems
        self._transcripts = inputs.subsets["train"].transcripts
        self._language = inputs.lexicon, inputs.lm
        self._language_keys = inputs.lexicon_key, inputs.lm_key
        self._last_data: tuple[str, AlignedSpeech] | None = None

    def lattices(self, name: str, role: str) -> Done:
        """A system's lattices of dev or test. They carry the scales that did best on dev."""
        system, options = self._systems[name], self._recipe.search
        source = self.lattices(system.settings.rescore, role) if system.settings.rescore else None
        supervisor = system.settings.first_pass or system.origin.first_pass
        first_pass = self.lattices(supervisor, role) if supervisor else None
        tuned = None if role == "dev" else self.lattices(name, "dev")

        def build(path: Path) -> list[float | None]:
            recognizer = Recognizer(AcousticModel.load(system.model.path), *self._language, options)
            speech = self._inputs.speech(system.features, role)
            guide = read_system(first_pass.path) if first_pass else None
            if source:
                found = recognizer.rescore(speech, read_system(source.path), first_pass=guide)
            else:
                found = recognizer.recognize(speech, first_pass=guide)
            if tuned:
                scales = Scales(*tuned.value)
            else:
                held = dict(found)
                scales = choose_scales(held, self._inputs.subsets[role].transcripts, options.scales)
                found = iter(held.items())
            write_lattices(path, ((key, lattice.with_scales(scales)) for key, lattice in found))
            return [scales.lm_scale, scales.word_penalty, scales.posterior_scale]

        speech_key = self._inputs.speech_key(system.features, role)
        inputs = system.model, speech_key, self._language_keys, options, source, first_pass
        basis = tuned.value if tuned else self._inputs.text_keys[role]
        title = f"{'Rescoring' if source else 'Recognising'} {role} with {name}"
        return self._step(
            "recognize", title, [f"lattices/{role}/{name}.h5"], (inputs, basis), build
        )

    def heard(self, name: str, folds: int) -> Done:
        """A system's lattices of the training speech, from `folds` held-out models if above 1."""
        system, options = self._systems[name], self._recipe.training_search
        source = self.heard(system.heard_like, folds) if system.heard_like else None

        def build(path: Path) -> None:
            model, data = AcousticModel.load(system.model.path), self.training_speech(system)
            earlier = read_system(source.path) if source else None
            found = recognize_training_set(
                model, data, *self._language, options, folds=folds, lattices=earlier
            )
            write_lattices(path, found)

        title = f"{'Rescoring' if source else 'Recognising'} train with {name}"
        if folds > 1:
            title, name = f"{title} in {folds} folds", f"{name}.{folds}-folds"
        inputs = system.model, self._language_keys, options, folds, source
        return self._step("recognize", title, [f"lattices/train/{name}.h5"], inputs, build)

    def competitors(self, system: System) -> Done:
        """Held-out lattices where there are folds, as they hold real errors; else unigram ones."""
        source = system
        while source.heard_like:
            source = self._systems[source.heard_like]
        if system.settings.folds > 1 and source is not system:
            return self.heard(source.name, system.settings.folds)

        def build(path: Path) -> None:
            model, data = AcousticModel.load(source.base.path), self.training_speech(source)
            write_lattices(path, competitor_lattices(model, data, *self._language))

        name, inputs = source.base.path.stem, (source.base, self._language_keys)
        title = f"Recognising train with {name} and unigrams"
        return self._step("recognize", title, [f"lattices/train/{name}.unigram.h5"], inputs, build)

    def weights(self, name: str, against: Iterable[str], folds: int, loss: Loss) -> Done:
        """Word weights from the combined errors of the systems `against`."""
        heard = [self.heard(other, folds) for other in against]

        def score(path: Path) -> None:
            vocabulary = self._inputs.lexicon.keys() & self._inputs.lm.vocabulary
            systems = [read_system(done.path) for done in heard]
            write_weights(
                path, ensemble_posteriors(systems, self._transcripts, vocabulary=vocabulary)
            )

        label = "+".join(done.path.stem for done in heard)
        outputs = [f"weights/posteriors/{label}.h5"]
        scored = self._step("weights", f"Word posteriors of {label}", outputs, heard, score)

        def weigh(path: Path) -> dict[str, float]:
            weights = loss(read_weights(scored.path))
            write_weights(path, weights)
            counts = {"words": len(weights.words), "outside_vocabulary": weights.outside_vocabulary}
            return {"share": weights.share, **counts}

        title = f"Word weights for {name}"
        return self._step("weights", title, [f"weights/{name}.h5"], (scored, loss), weigh)

    def training_speech(self, system: System) -> AlignedSpeech:
        """The training speech with the state boundaries of the system's training from scratch."""
        if self._last_data is None or self._last_data[0] != system.base.key:
            self._last_data = None  # frees its files first
            model = AcousticModel.load(system.base.path)
            data = align(
                model,
                self._inputs.speech(system.features, "train"),
                self._transcripts,
                self._inputs.lexicon,
                alignments=system.alignments(len(model.phones)),
            )
            self._last_data = system.base.key, data
        return self._last_data[1]
