"""A recipe from start to finish: systems, rows, `results.json` and the report."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from decoding.formats.writing import write_transcripts
from decoding.runtime.blas import one_blas_thread
from decoding.runtime.files import StrPath, write_text
from recipes.corpora.corpus import Corpus
from recipes.experiment.inputs import Inputs, find_corpus
from recipes.experiment.recipe import Recipe, read_recipe
from recipes.experiment.rounds import grow_ensemble
from recipes.experiment.rows import SETS, Table
from recipes.experiment.steps import RunFolder, open_run
from recipes.experiment.workshop import Workshop

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def run_recipe(
    recipe: StrPath, out: StrPath, *, corpus: StrPath | None = None, encoding: str | None = None
) -> dict[str, Any]:
    """Run a built-in recipe or a TOML file in the folder `out`. Returns `results.json`'s data.

    A rerun does only the steps that are missing or whose settings or inputs have changed.
    """
    settings = read_recipe(recipe, encoding=encoding)
    if corpus is not None:
        settings = replace(settings, corpus=replace(settings.corpus, path=str(corpus)))
    found = find_corpus(settings.corpus)
    with open_run(Path(out)) as folder:
        return _run(settings, found, folder)


def run_demo(out: StrPath) -> dict[str, Any]:
    """Synthesise a small corpus in ``out/corpus``, and run the paper's experiment on it."""
    from recipes.corpora.synthesis import synthesize_corpus

    with open_run(Path(out)) as folder:
        place = folder.root / "corpus"

        def synthesize(_: Path) -> None:
            synthesize_corpus(place)

        folder.step("corpus", "Synthesising the corpus", ["corpus/lexicon.txt"], (), synthesize)
        settings = read_recipe("demo")
        return _run(settings, find_corpus(replace(settings.corpus, path=str(place))), folder)


@one_blas_thread()
def _run(recipe: Recipe, corpus: Corpus, folder: RunFolder) -> dict[str, Any]:
    inputs = Inputs(recipe, corpus, folder)
    # Results of other settings must not outlive the files that they describe.
    for name in ("results.json", "report.html"):
        (folder.root / name).unlink(missing_ok=True)
    workshop = Workshop(recipe, inputs, folder)
    table = Table(workshop)
    for name, system in recipe.systems.items():
        workshop.build(name, system)
        table.report([name], "cn")
    _log.info("Combining")
    for combination in recipe.combinations:
        for method in combination.methods:
            table.report(combination.systems, method, tune=combination.tune)
        if combination.versus:
            table.compare(
                combination.versus,
                combination.systems,
                combination.methods[0],
                tune=combination.tune,
            )
    rounds = grow_ensemble(recipe.ensemble, workshop, table) if recipe.ensemble else {}
    selection = _selection(workshop)

    reported = dict.fromkeys(name for row in table.rows for name in row["systems"])
    results = {
        "format_version": FORMAT_VERSION,
        "recipe": recipe.name,
        "rows": table.rows,
        "comparisons": table.comparisons,
        "systems": {name: _describe(workshop, name) for name in reported},
        **_write_references(inputs, folder.root),
        **selection,
        **rounds,
        "seconds": folder.seconds,
    }
    write_text(
        folder.root / "results.json", json.dumps(results, indent=1, ensure_ascii=False) + "\n"
    )
    _log.info("Writing the report")
    from recipes.report import write_run_report

    write_run_report(folder.root)
    return results


def _relative(workshop: Workshop, path: Path) -> str:
    return path.relative_to(workshop.folder.root).as_posix()


def _describe(workshop: Workshop, name: str) -> dict[str, Any]:
    system = workshop.systems[name]
    lm_scale, word_penalty, _ = workshop.listener.lattices(name, "dev").value
    facts = {
        "description": system.settings.description,
        "model": _relative(workshop, system.model.path),
        **system.base.value,
        "lm_scale": lm_scale,
        "word_penalty": word_penalty,
        "lattices": {
            part: _relative(workshop, workshop.listener.lattices(name, part).path) for part in SETS
        },
    }
    return facts | ({"selection": system.weights.value} if system.weights else {})


def _selection(workshop: Workshop) -> dict[str, Any]:
    """The share of words selected, and the posteriors behind the paper's Figures 3 and 4."""
    names = workshop.recipe.figures or [
        n for n, system in workshop.systems.items() if system.weights
    ]
    if not names or not (system := workshop.systems[names[0]]).weights:
        return {}
    settings = system.settings
    after = workshop.listener.weights(
        f"{system.name}.after", [system.name], settings.folds, settings.loss
    )
    paths = {"+".join(settings.against): system.weights.path, system.name: after.path}
    return {
        "selection": {"alpha": settings.loss.alpha, **system.weights.value},
        "training_posteriors": {name: _relative(workshop, path) for name, path in paths.items()},
    }


def _write_references(inputs: Inputs, root: Path) -> dict[str, dict[str, str]]:
    for part in SETS:
        subset = inputs.subsets[part]
        write_transcripts(root / f"ref/{part}.txt", subset.transcripts)
        write_text(
            root / f"ref/{part}.utt2spk", "".join(f"{n} {s}\n" for n, s in subset.speakers.items())
        )
    return {
        "references": {part: f"ref/{part}.txt" for part in SETS},
        "speakers": {part: f"ref/{part}.utt2spk" for part in SETS},
    }
