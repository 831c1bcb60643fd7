"""Building a recipe's systems, one stored step at a time."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoding.formats.reading import read_system
from hmm.acoustic.model import AcousticModel
from hmm.alignment.alignment import save_alignments
from hmm.discriminative.trainer import train_discriminatively
from hmm.training.retraining import retrain
from hmm.training.trainer import train
from mbrl.leveraging.errors import ensemble_rivals
from mbrl.weights.storage import read_weights
from recipes.experiment.inputs import Inputs
from recipes.experiment.listener import Listener
from recipes.experiment.recipe import Recipe, SystemSettings
from recipes.experiment.steps import Done, RunFolder
from recipes.experiment.system import System


class Workshop:
    """Builds systems in a run's folder. The first one's alignments start all the others."""

    def __init__(self, recipe: Recipe, inputs: Inputs, folder: RunFolder) -> None:
        self.recipe, self.inputs, self.folder = recipe, inputs, folder
        self.systems: dict[str, System] = {}
        self._transcripts = inputs.subsets["train"].transcripts
        self._text_keys = inputs.text_keys["train"], inputs.lexicon_key
        self.listener = Listener(recipe, inputs, folder, self.systems)

    def build(self, name: str, settings: SystemSettings) -> System:
        """Train a system, if that has not been done."""
        weights = None
        if settings.against:
            weights = self.listener.weights(name, settings.against, settings.folds, settings.loss)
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
        options = self.recipe.train_options(settings)
        first = next(iter(self.systems.values()), None)
        usable = first if first and self._same_frames(first.features, features) else None

        def build(model_path: Path, alignments_path: Path) -> dict[str, int]:
            model, alignments = train(
                self.inputs.speech(features, "train"),
                self._transcripts,
                self.inputs.lexicon,
                options,
                alignments=usable.alignments(len(self.inputs.lexicon.phones)) if usable else None,
                structure_weights=read_weights(directed.path) if directed else None,
                weights=None if settings.bag is None else self._bag(settings.bag),
            )
            model.save(model_path)
            save_alignments(alignments_path, alignments)
            return {"states": model.tree.size, "gaussians": len(model.mixtures.weights)}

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
            self.listener.heard(n, settings.folds)
            for n in settings.against
            if "rivals" in settings.use
        ]
        competitors = None if settings.criterion == "ml" else self.listener.competitors(system)

        def build(path: Path) -> None:
            model, data = (
                AcousticModel.load(system.model.path),
                self.listener.training_speech(system),
            )
            factors = read_weights(weights.path) if weights else None
            if settings.criterion == "ml" or settings.criterion == "none" or not competitors:
                retrain(model, data, settings.retrain, weights=factors).save(path)
                return
            earlier = [read_system(done.path) for done in heard]
            rivals = ensemble_rivals(earlier, self._transcripts) if earlier else None
            options = replace(settings.discriminative, criterion=settings.criterion)
            train_discriminatively(
                model, data, read_system(competitors.path), self.inputs.lm, options,
                weights=factors, rivals=rivals,
            ).save(path)  # fmt: skip

        options = (competitors, settings.discriminative) if competitors else settings.retrain
        inputs = system.model, settings.criterion, options, weights, heard
        outputs = [f"models/{system.name}.h5"]
        return self.folder.step("train", f"Training {system.name}", outputs, inputs, build)
