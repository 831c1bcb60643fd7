"""`mbrl run` and `mbrl demo`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.runtime.parallel import workers
from recipes.cli.options import AsJson, Encoding, Jobs


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the corpus and the results.")] = Path(
        "mbrl-demo"
    ),
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Run the whole experiment on a small synthesised corpus."""
    from recipes.experiment.run import run_demo

    with workers(jobs):
        _show(run_demo(out), out, as_json)


def run(
    recipe: Annotated[
        str, typer.Argument(help="A TOML file, or a built-in: an4, libri5, paper...")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the results. A rerun resumes.")],
    corpus: Annotated[Path | None, typer.Option(help="The corpus's folder.")] = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Train, leverage, combine and report on a corpus."""
    from recipes.experiment.run import run_recipe

    with workers(jobs):
        _show(run_recipe(recipe, out, corpus=corpus, encoding=encoding), out, as_json)


def _show(results: dict[str, Any], out: Path, as_json: bool) -> None:
    from recipes.experiment.summary import summarize

    print(
        json.dumps(results) if as_json else f"{summarize(results)}\n\nReport: {out / 'report.html'}"
    )


COMMANDS: tuple[Callable[..., None], ...] = (demo, run)
