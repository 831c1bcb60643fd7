"""The content of a run's `results.json`. See docs/runs.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from decoding.formats.writing import write_transcripts
from decoding.runtime.files import write_text
from mbrl.building.builder import Builder, GmmMember
from mbrl.building.members import Member
from recipes.experiment.recipe import Recipe
from recipes.experiment.rows import SETS, Table
from recipes.experiment.steps import RunFolder
from recipes.release import release

FORMAT_VERSION = 1


def describe_run(
    recipe: Recipe, builder: Builder, table: Table, folder: RunFolder, more: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the references, and gather what the tables and the report are made from."""
    selection = {} if recipe.auto else _selection(recipe, builder)
    reported = dict.fromkeys(name for row in table.rows for name in row["systems"])
    return {
        "format_version": FORMAT_VERSION,
        "release": release(),
        "recipe": recipe.name,
        "unit": builder.data.text.unit,
        "rows": table.rows,
        "comparisons": table.comparisons,
        "systems": {name: _describe(builder.members[name], folder.root) for name in reported},
        **_write_references(builder, folder.root),
        **selection,
        **more,
        "seconds": folder.seconds,
    }


def _describe(member: Member, root: Path) -> dict[str, Any]:
    paths = {part: member.lattices(part).path.relative_to(root).as_posix() for part in SETS}
    return {**member.facts(), "lattices": paths}


def _selection(recipe: Recipe, builder: Builder) -> dict[str, Any]:
    """The share of words selected, and the posteriors behind the paper's Figures 3 and 4."""
    own = {n: m for n, m in builder.members.items() if isinstance(m, GmmMember)}
    names = recipe.figures or [name for name, member in own.items() if member.trained.errors]
    if not names or not (errors := own[names[0]].trained.errors):
        return {}
    member, settings = own[names[0]], own[names[0]].trained.settings
    after = builder.find_errors(
        f"{member.name}.after", [member], settings.conditions, settings.loss
    )
    before = "+".join(settings.against) or (recipe.ensemble.first if recipe.ensemble else "")
    paths = {before: errors.weights.path, member.name: after.weights.path}
    return {
        "selection": {"alpha": settings.loss.alpha, **errors.weights.value},
        "training_posteriors": {
            name: path.relative_to(builder.store.root).as_posix() for name, path in paths.items()
        },
    }


def _write_references(builder: Builder, root: Path) -> dict[str, dict[str, str]]:
    for part in SETS:
        speakers = builder.data.speech[part].speakers
        write_transcripts(root / f"ref/{part}.txt", builder.data.references(part))
        write_text(root / f"ref/{part}.utt2spk", "".join(f"{n} {s}\n" for n, s in speakers.items()))
    return {
        "references": {part: f"ref/{part}.txt" for part in SETS},
        "speakers": {part: f"ref/{part}.utt2spk" for part in SETS},
    }
