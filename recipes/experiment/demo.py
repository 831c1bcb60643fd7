"""`mbrl demo`: `auto` on a corpus that is synthesised on the spot."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from decoding.runtime.files import StrPath
from recipes.experiment.inputs import find_corpus
from recipes.experiment.recipe import read_recipe
from recipes.experiment.run import run_in
from recipes.experiment.steps import open_run


def run_demo(out: StrPath) -> dict[str, Any]:
    """Synthesise a small corpus in ``out/corpus``, and run the paper's experiment on it."""
    from recipes.corpora.synthesis import synthesize_corpus

    with open_run(Path(out)) as folder:
        place = folder.root / "corpus"

        def synthesize(_: Path) -> None:
            synthesize_corpus(place)

        folder.step("corpus", "Synthesising the corpus", ["corpus/lexicon.txt"], (), synthesize)
        settings = read_recipe("demo")
        return run_in(settings, find_corpus(replace(settings.corpus, path=str(place))), folder)
