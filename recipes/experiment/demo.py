"""`mbrl demo`: `auto` on a corpus that is synthesised on the spot."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from decoding.runtime.files import StrPath
from mbrl.building.sizing import AutoOptions
from mbrl.ensemble.ensemble import Ensemble
from recipes.experiment.inputs import find_corpus
from recipes.experiment.recipe import read_recipe
from recipes.experiment.run import run_in
from recipes.experiment.steps import open_run

_MINUTES = 20


def run_demo(out: StrPath, *, seed: int = 0) -> dict[str, Any]:
    """Synthesise a small corpus in ``out/corpus``, run `auto` on it, and transcribe a test file.

    Returns `results.json`'s data, with that file and its words under ``example``.
    """
    from recipes.corpora.synthesis import synthesize_corpus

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
    name, recording = min(corpus.test.recordings.items())
    found = Ensemble.load(Path(out) / "ensemble").transcribe({name: recording})[name]
    path = Path(out) / "corpus" / recording.path.resolve().relative_to(place.resolve())
    said = corpus.test.transcripts[name]
    example = {"audio": str(path), "id": name, "words": list(found.words), "said": list(said)}
    return results | {"example": example}
