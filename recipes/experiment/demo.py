"""`mbrl demo`: `auto` on a corpus that is synthesised on the spot."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from decoding.runtime.files import StrPath
from hmm.features.audio import read_audio
from mbrl.building.sizing import AutoOptions
from mbrl.ensemble.ensemble import Ensemble
from recipes.corpora.corpus import Subset
from recipes.corpora.synthesis.build import synthesize_corpus, write_audio
from recipes.experiment.inputs import find_corpus
from recipes.experiment.recipe import read_recipe
from recipes.experiment.run import run_in
from recipes.experiment.steps import open_run

_MINUTES, _SENTENCES = 10, 5


def run_demo(out: StrPath, *, seed: int = 0) -> dict[str, Any]:
    """Synthesise a small corpus in ``out/corpus``, run `auto` on it, and transcribe a test file.

    Returns `results.json`'s data, with that file and its words under ``example``.
    """
    with open_run(Path(out)) as folder:
        place = folder.root / "corpus"

        def synthesize(_: Path) -> None:
            synthesize_corpus(place, minutes=_MINUTES, seed=seed, varied=True)

        folder.step("corpus", "Synthesising the corpus", ["corpus/lexicon.txt"], seed, synthesize)
        recipe = read_recipe("auto")
        # Folds would add half to the time of what is meant to be a first look.
        recipe = replace(recipe, auto=AutoOptions(folds=1))
        corpus = find_corpus(replace(recipe.corpus, path=str(place)))
        results = run_in(recipe, corpus, folder)
    return results | {"example": _transcribe_example(corpus.test, Path(out))}


def _transcribe_example(test: Subset, out: Path) -> dict[str, Any]:
    """Join the first sentences of the first voice into one recording, as a user would have."""
    names, path = sorted(test.recordings)[:_SENTENCES], out / "recording.wav"
    write_audio(path, np.concatenate([read_audio(test.recordings[name]) for name in names]))
    [(name, found)] = Ensemble.load(out / "ensemble").transcribe(path).items()
    said = [word for own in names for word in test.transcripts[own]]
    return {"audio": str(path), "id": name, "words": list(found.words), "said": said}
