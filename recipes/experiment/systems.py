"""Building a recipe's systems, and their lattices, one stored step at a time."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from decoding.formats.reading import read_system
from decoding.formats.writing import write_lattices
from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from hmm.acoustic.model import AcousticModel
from hmm.alignment.alignment import Alignment, load_alignments, save_alignments
from hmm.discriminative.trainer import competitor_lattices, train_discriminatively
from hmm.search.recognizer import Recognizer
from hmm.training.retraining import AlignedSpeech, align, retrain
from hmm.training.trainer import train
from mbrl.leveraging.errors import Loss, ensemble_posteriors, ensemble_rivals
from mbrl.leveraging.folds import recognize_training_set
from mbrl.weights.storage import read_weights, write_weights
from recipes.experiment.inputs import Inputs
from recipes.experiment.recipe import Recipe, SystemSettings
from recipes.experiment.scales import choose_scales
from recipes.experiment.steps import Done, RunFolder


@dataclass(frozen=True)
class System:
    """A trained system. `origin` has the settings and `base` the step of its training from scratch."""

    name: str
    settings: SystemSettings
    origin: SystemSettings
    base: Done  # the model and its alignments
    model: Done
    weights: Done | None

    @property
    def features(self) -> str:
        return str(self.origin.features)


class Workshop:
    """Builds systems in a run's folder. The first one's alignments start all the others."""

    def __init__(self, recipe: Recipe, inputs: Inputs, folder: RunFolder) -> None:
        self.recipe, self.inputs, self.folder = recipe, inputs, folder
        self.systems: dict[str, System] = {}
        self._transcripts = inputs.subsets["train"].transcripts
        self._text_keys = inputs.text_keys["train"], inputs.lexicon_key
        self._language_keys = inputs.lexicon_key, inputs.lm_key
        self._last_data: tuple[str, AlignedSpeech] | None = None

    def build(self, name: str, settings: SystemSettings) -> System:
        """Train a system, if that has not been done."""
        weights = None
        if settings.against:
            weights = self.weights(name, settings.against, settings.folds, settings.loss)
        directed = weights if "structure" in settings.use else None
        start = self.systems[settings.start] if settings.start else None
        origin = start.origin if start else settings
        if start and not directed:
            base, model = start.base, start.model
        else:
            stage = name if settings.criterion == "none" else f"{name}.ml"
            base = model = self._train(stage, origin, directed)
        system = System(name, settings, origin, base, model, weights)
        if settings.criterion != "none":
            system = replace(system, model=self._refine(system))
        self.systems[name] = system
        return system

    def adopt(self, name: str, trial: str) -> System:
        """Give a system that was tried by rescoring a name, and a search of its own."""
        system = self.systems[trial]
        settings = system.settings
        description = f"{settings.start} trained on the errors of {' + '.join(settings.against)}"
        settings = replace(settings, rescore=None, description=description)
        self.systems[name] = replace(system, name=name, settings=settings)
        return self.systems[name]

    def _train(self, name: str, settings: SystemSettings, directed: Done | None) -> Done:
        features = str(settings.features)
        options, first = (
            self.recipe.train_options(settings),
            next(iter(self.systems.values()), None),
        )

        def build(model_path: Path, alignments_path: Path) -> dict[str, int]:
            model, alignments = train(
                self.inputs.speech(features, "train"),
                self._transcripts,
                self.inputs.lexicon,
                options,
                alignments=self._alignments(first) if shares_frames else None,
                structure_weights=directed and read_weights(directed.path),
                weights=None if settings.bag is None else self._bag(settings.bag),
            )
            model.save(model_path)
            save_alignments(alignments_path, alignments)
            return {"states": model.tree.size, "gaussians": len(model.mixtures.weights)}

        shares_frames = first is not None and self._same_frames(first.features, features)
        speech = self.inputs.speech_key(features, "train")
        inputs = speech, self._text_keys, options, first and first.base, directed, settings.bag
        outputs = [f"models/{name}.h5", f"alignments/{name}.h5"]
        return self.folder.step("train", f"Training {name}", outputs, inputs, build)

    def _same_frames(self, one: str, other: str) -> bool:
        """Our own features share one grid of frames; another tool's may not."""
        kinds = [self.recipe.features[name].kind for name in (one, other)]
        return one == other or "external" not in kinds

    def _bag(self, seed: int) -> dict[str, np.ndarray]:
        """Word weights that count each speaker as often as a draw with replacement does."""
        speakers = self.inputs.subsets["train"].speakers
        names = sorted(set(speakers.values()))
        drawn = Counter(np.random.default_rng(seed).choice(names, len(names)).tolist())
        return {n: np.full(len(text), drawn[speakers[n]]) for n, text in self._transcripts.items()}

    def _refine(self, system: System) -> Done:
        settings = system.settings
        weights = system.weights if "weights" in settings.use else None
        heard = [
            self.heard(n, settings.folds) for n in settings.against if "rivals" in settings.use
        ]
        competitors = None if settings.criterion == "ml" else self._competitors(system)

        def build(path: Path) -> None:
            model, data = AcousticModel.load(system.model.path), self._data(system)
            factors = weights and read_weights(weights.path)
            if settings.criterion == "ml" or settings.criterion == "none" or not competitors:
                retrain(model, data, settings.retrain, weights=factors).save(path)
                return
            rivals = ensemble_rivals(_open(heard), self._transcripts) if heard else None
            options = replace(settings.discriminative, criterion=settings.criterion)
            train_discriminatively(
                model, data, read_system(competitors.path), self.inputs.lm, options,
                weights=factors, rivals=rivals,
            ).save(path)  # fmt: skip

        options = (competitors, settings.discriminative) if competitors else settings.retrain
        inputs = system.model, settings.criterion, options, weights, heard
        outputs = [f"models/{system.name}.h5"]
        return self.folder.step("train", f"Training {system.name}", outputs, inputs, build)

    def _competitors(self, system: System) -> Done:
        """One set of unigram lattices serves all systems: the first one's, where frames agree."""
        first = next(iter(self.systems.values()), system)
        source = first if self._same_frames(first.features, system.features) else system

        def build(path: Path) -> None:
            model, inputs = AcousticModel.load(source.base.path), self.inputs
            write_lattices(
                path, competitor_lattices(model, self._data(source), inputs.lexicon, inputs.lm)
            )

        name = source.base.path.stem
        title, outputs = (
            f"Recognising train with {name} and unigrams",
            [f"lattices/train/{name}.unigram.h5"],
        )
        return self.folder.step(
            "recognize", title, outputs, (source.base, self._language_keys), build
        )

    def heard(self, name: str, folds: int) -> Done:
        """A system's lattices of the training speech, from `folds` held-out models if above 1."""
        system, options = self.systems[name], self.recipe.training_search
        # Only the system that a chain of starts and first passes begins with needs a search.
        earlier = system.settings.rescore or system.settings.start or system.settings.first_pass
        source = self.heard(earlier, folds) if earlier else None

        def build(path: Path) -> None:
            lattices = recognize_training_set(
                AcousticModel.load(system.model.path),
                self._data(system),
                self.inputs.lexicon,
                self.inputs.lm,
                options,
                folds=folds,
                lattices=source and read_system(source.path),
            )
            write_lattices(path, lattices)

        suffix = f" in {folds} folds" * (folds > 1)
        title = f"{'Rescoring' if source else 'Recognising'} train with {name}{suffix}"
        outputs = [f"lattices/train/{name}{f'.{folds}-folds' * (folds > 1)}.h5"]
        inputs = system.model, self._language_keys, options, folds, source
        return self.folder.step("recognize", title, outputs, inputs, build)

    def weights(self, name: str, against: Iterable[str], folds: int, loss: Loss) -> Done:
        """Word weights from the combined errors of the systems `against`."""
        heard = [self.heard(other, folds) for other in against]

        def score(path: Path) -> None:
            vocabulary = self.inputs.lexicon.keys() & self.inputs.lm.vocabulary
            write_weights(
                path, ensemble_posteriors(_open(heard), self._transcripts, vocabulary=vocabulary)
            )

        label = "+".join(done.path.stem for done in heard)
        scored = self.folder.step(
            "weights",
            f"Word posteriors of {label}",
            [f"weights/posteriors/{label}.h5"],
            heard,
            score,
        )

        def weigh(path: Path) -> dict[str, float]:
            weights = loss(read_weights(scored.path))
            write_weights(path, weights)
            counts = {"words": len(weights.words), "outside_vocabulary": weights.outside_vocabulary}
            return {"share": weights.share, **counts}

        return self.folder.step(
            "weights", f"Word weights for {name}", [f"weights/{name}.h5"], (scored, loss), weigh
        )

    def lattices(self, name: str, role: str) -> Done:
        """A system's lattices of dev or test. They carry the scales that did best on dev."""
        system, options = self.systems[name], self.recipe.search
        settings = system.settings
        source = self.lattices(settings.rescore, role) if settings.rescore else None
        supervisor = settings.first_pass or system.origin.first_pass
        first_pass = self.lattices(supervisor, role) if supervisor else None
        tuned = None if role == "dev" else self.lattices(name, "dev")

        def build(path: Path) -> list[float | None]:
            model, inputs = AcousticModel.load(system.model.path), self.inputs
            recognizer = Recognizer(model, inputs.lexicon, inputs.lm, options)
            speech, guide = (
                inputs.speech(system.features, role),
                first_pass and read_system(first_pass.path),
            )
            if source:
                found = recognizer.rescore(speech, read_system(source.path), first_pass=guide)
            else:
                found = recognizer.recognize(speech, first_pass=guide)
            if tuned:
                scales = Scales(*tuned.value)
            else:
                held = dict(found)
                found, scales = (
                    iter(held.items()),
                    choose_scales(held, inputs.subsets[role].transcripts, options.scales),
                )
            write_lattices(path, ((key, lattice.with_scales(scales)) for key, lattice in found))
            return [scales.lm_scale, scales.word_penalty, scales.posterior_scale]

        speech_key = self.inputs.speech_key(system.features, role)
        inputs = system.model, speech_key, self._language_keys, options, source, first_pass
        title = f"{'Rescoring' if source else 'Recognising'} {role} with {name}"
        basis = tuned.value if tuned else self.inputs.text_keys[role]
        return self.folder.step(
            "recognize", title, [f"lattices/{role}/{name}.h5"], (inputs, basis), build
        )

    def _alignments(self, system: System | None) -> dict[str, Alignment]:
        assert system is not None
        return load_alignments(system.base.paths[1], len(self.inputs.lexicon.phones))

    def _data(self, system: System) -> AlignedSpeech:
        """The training speech with the state boundaries of the system's training from scratch."""
        if self._last_data is None or self._last_data[0] != system.base.key:
            self._last_data = None  # frees its files first
            data = align(
                AcousticModel.load(system.base.path),
                self.inputs.speech(system.features, "train"),
                self._transcripts,
                self.inputs.lexicon,
                alignments=self._alignments(system),
            )
            self._last_data = system.base.key, data
        return self._last_data[1]


def _open(steps: Iterable[Done]) -> list[Mapping[str, Lattice]]:
    return [read_system(done.path) for done in steps]
