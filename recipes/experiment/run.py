"""A recipe from start to finish: systems, rows, the ensemble, `results.json` and the report."""

import json
import logging
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from decoding.runtime.background import working_ahead
from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import UsageError
from decoding.runtime.files import StrPath, write_text
from decoding.runtime.parallel import cores_in_use
from hmm.search.options import SearchOptions
from mbrl.building.build import Built, assemble, build_auto
from mbrl.building.builder import Builder
from mbrl.building.combining import Combiner
from mbrl.building.dataset import Dataset, Keys
from mbrl.building.encoders import ENCODER, choose_frame_shift, on_encoder
from mbrl.building.guiding import behind
from mbrl.building.rounds import grow_sides
from mbrl.building.sizing import (
    CHARACTER_SEARCH,
    FEATURES,
    auto_plan,
    describe_plan,
    estimate_hours,
)
from mbrl.ensemble.folder import MANIFEST, check_replaceable
from mbrl.ensemble.text_form import TextForm
from mbrl.systems.speech_set import SpeechSet
from recipes.corpora.corpus import Corpus
from recipes.experiment.corpus_settings import FeatureSettings, PretrainedSettings
from recipes.experiment.ensemble_rows import report_ensemble
from recipes.experiment.first import First, find_encoder
from recipes.experiment.gain import describe_gain
from recipes.experiment.inputs import Inputs, find_corpus
from recipes.experiment.recipe import Recipe, read_recipe
from recipes.experiment.results import describe_run
from recipes.experiment.rows import Table
from recipes.experiment.steps import RunFolder, open_run

_log = logging.getLogger(__name__)


def run_recipe(
    recipe: StrPath,
    out: StrPath,
    *,
    corpus: StrPath | None = None,
    encoding: str | None = None,
    language: str | None = None,
    control: bool = True,
    first: StrPath | None = None,
    encoder: StrPath | None = None,
) -> dict[str, Any]:
    """Run a built-in recipe or a TOML file in the folder `out`. Returns `results.json`'s data.

    It leaves an `mbrl.Ensemble` in ``out/ensemble``. A rerun does only the steps that are missing,
    or whose settings, inputs or code have changed. Without `control`, only one ensemble is grown.
    `auto` may build on a `first` recogniser or its output, and on a pretrained `encoder`.
    """
    settings = read_recipe(recipe, encoding=encoding)
    given = {"path": corpus and str(corpus), "language": language}
    given = {key: value for key, value in given.items() if value is not None}
    settings = replace(settings, corpus=replace(settings.corpus, **given))  # type: ignore[arg-type]
    named = {key: str(own) for key, own in {"first": first, "encoder": encoder}.items() if own}
    settings = replace(settings, pretrained=replace(settings.pretrained, **named))  # type: ignore[arg-type]
    if not settings.auto and settings.pretrained != PretrainedSettings():
        raise UsageError(f"--first and --encoder are for auto and ml-mbrl, not {settings.name}")
    if not control:
        settings = settings.without_control()
    found = find_corpus(settings.corpus)
    with open_run(Path(out)) as folder:
        return run_in(settings, found, folder)


@one_blas_thread()
def run_in(recipe: Recipe, corpus: Corpus, folder: RunFolder) -> dict[str, Any]:
    """Run a recipe in a folder that is open."""
    check_replaceable(folder.root / "ensemble")
    hours, given = 0.0, recipe.pretrained.first
    first = First(given, corpus, folder, recipe.corpus.encoding) if given else None
    if recipe.auto:
        recipe, hours = _sized(recipe, corpus, first)
    inputs = Inputs(recipe, corpus, folder, first)
    # Results of other settings must not outlive the files that they describe.
    for name in ("results.json", "report.html"):
        (folder.root / name).unlink(missing_ok=True)
    data = _dataset(recipe, inputs)
    if not recipe.auto and data.says_characters and recipe.search == SearchOptions():
        recipe = replace(recipe, search=CHARACTER_SEARCH)
    with working_ahead():
        builder, table, more = _experiment(recipe, corpus, data, folder, first, hours)
    more["language"] = inputs.language_facts
    results = describe_run(recipe, builder, table, folder, more)
    write_text(
        folder.root / "results.json", json.dumps(results, indent=1, ensure_ascii=False) + "\n"
    )
    _log.info("Writing the report")
    from recipes.report import write_run_report

    write_run_report(folder.root)
    return results


def _experiment(
    recipe: Recipe,
    corpus: Corpus,
    data: Dataset,
    folder: RunFolder,
    first: First | None,
    hours: float,
) -> tuple[Builder, Table, dict[str, Any]]:
    """Build and score the systems, and leave the ensemble. Also returns what else to report."""
    if recipe.auto:
        member = first.member(data) if first else None
        built = build_auto(data, folder, hours, recipe.auto, first=member, changes=recipe.changes())
        builder, combiner = built.builder, built.combiner
        table = Table(builder, combiner)
        more = {**report_ensemble(built, table, built.members), "auto": dict(built.facts)}
        if member:
            more["first"] = describe_gain(member, corpus, table, folder)
    else:
        builder, combiner = Builder(recipe, data, folder), Combiner(data, folder)
        table = Table(builder, combiner)
        more = _follow(recipe, builder, combiner, table)
    return builder, table, more | _leave_ensemble(builder, combiner, table, folder)


def _sized(recipe: Recipe, corpus: Corpus, first: First | None) -> tuple[Recipe, float]:
    """Say what `auto` will do, and give the recipe the features that this needs."""
    assert recipe.auto
    if not corpus.train.recordings:
        raise UsageError(f"{recipe.name} needs audio; for features alone, write a recipe's systems")
    hours, *others = (estimate_hours(subset.recordings) for subset in corpus.subsets.values())
    words = {word for text in corpus.train.transcripts.values() for word in text}
    plan = auto_plan(hours, len(words), recipe.auto, sizes=recipe.train)
    features = {n: FeatureSettings(kind=f.kind, pitch=f.pitch) for n, f in FEATURES.items()}
    shift = choose_frame_shift(corpus.train.transcripts, hours)
    if encoder := find_encoder(recipe.pretrained, first, shift):
        features[ENCODER] = encoder
        plan = on_encoder(plan, encoder.spec, plan.search, hours, recipe.train)
    plan = behind(first.name, plan, recipe.auto.systems) if first else plan
    _log.info("%s", describe_plan(plan, hours, sum(others), cores_in_use()))
    if encoder or (first and first.model):
        _log.info("The pretrained model's pass over %.1f hours comes first", hours + sum(others))
    if first:  # it is wrong mostly about rare words, so our systems must be able to say those
        unset = (
            name for name in ("complete", "rare_words") if getattr(recipe.corpus, name) is None
        )
        recipe = replace(recipe, corpus=replace(recipe.corpus, **dict.fromkeys(unset, True)))  # type: ignore[arg-type]
    return replace(recipe, features=features | recipe.features, systems=plan.systems), hours


def _dataset(recipe: Recipe, inputs: Inputs) -> Dataset:
    speech = {}
    for role, own in inputs.subsets.items():
        speakers = {n: speaker for n, speaker in own.speakers.items() if n in own.transcripts}
        speech[role] = SpeechSet(own.recordings, speakers, partial(inputs.speech, role=role))
    return Dataset(
        speech,
        {role: own.transcripts for role, own in inputs.subsets.items()},
        {name: own.spec for name, own in recipe.features.items()},
        inputs.lexicon,
        inputs.lm,
        inputs.training_lm,
        TextForm(inputs.language, inputs.unit, inputs.spelling),
        Keys(inputs.speech_key, inputs.lexicon_key, inputs.lm_key, inputs.training_lm_key),
    )


def _follow(recipe: Recipe, builder: Builder, combiner: Combiner, table: Table) -> dict[str, Any]:
    """Build and report what a recipe lists."""
    for name, system in recipe.systems.items():
        builder.recognize_ahead(builder.build(name, system))
    # The rounds go first, so that their last searches can run beside the combining.
    grown = recipe.ensemble and grow_sides(recipe.ensemble, builder, combiner)
    for name in recipe.systems:
        table.report([name], "cn")
    _log.info("Combining")
    for own in recipe.combinations:
        for method in own.methods:
            table.report(own.systems, method, tune=own.tune)
        if own.versus:
            table.compare(own.versus, own.systems, own.methods[0], tune=own.tune)
    if not (recipe.ensemble and grown):
        return {}
    built = Built(builder, combiner, grown, recipe.ensemble.method, {})
    return report_ensemble(built, table, grown.leveraged.members)


def _leave_ensemble(
    builder: Builder, combiner: Combiner, table: Table, folder: RunFolder
) -> dict[str, Any]:
    """Save the loop's ensemble or, for a recipe without one, the row that is best on dev."""
    rows = [row for row in table.rows if row["set"] == "dev" and row["method"] != "ideal"]
    row = min(rows, key=lambda r: (r.get("role") != "ensemble", r["errors"], len(r["systems"])))
    members, place = [builder.members[name] for name in row["systems"]], folder.root / "ensemble"
    ensemble = assemble(builder, combiner, members, row["method"], row.get("weights"))
    if any(spec.kind == "external" for spec in ensemble.features.values()):
        _log.info("No ensemble is saved, as another tool's features cannot be made from audio")
        if (place / MANIFEST).exists():  # it is of other settings
            shutil.rmtree(place)
        return {}
    ensemble.save(place)
    return {"ensemble": {"folder": "ensemble", "systems": row["systems"], "method": row["method"]}}
