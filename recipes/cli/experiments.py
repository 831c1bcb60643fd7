"""`mbrl run` and `mbrl demo`."""

import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.runtime.parallel import workers
from recipes.cli.options import AsJson, Encoding, Jobs

_RECIPES = Path(__file__).parents[1] / "experiment" / "builtin"
_BUILTIN = ", ".join(sorted(path.stem for path in _RECIPES.glob("*.toml")))


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the corpus and the results.")] = Path(
        "mbrl-demo"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Another one gives another corpus.")] = 0,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Build an ensemble from a small synthesised corpus, and transcribe a file with it."""
    from recipes.experiment.demo import run_demo

    with workers(jobs):
        _show(run_demo(out, seed=seed), out, as_json)


def run(
    recipe: Annotated[
        str, typer.Argument(help=f"A TOML file, or a built-in recipe: {_BUILTIN}.")
    ] = "auto",
    *,
    out: Annotated[Path, typer.Option(help="Folder for the results. A rerun resumes.")],
    corpus: Annotated[Path | None, typer.Option(help="The corpus's folder.")] = None,
    language: Annotated[
        str | None, typer.Option(metavar="CODE", help="The language of the text, such as en or zh.")
    ] = None,
    first: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL_OR_OUTPUT",
            help="Improve on this recogniser: a pretrained model, such as openai/whisper-tiny, "
            "or any recogniser's stored output for train, dev and test.",
        ),
    ] = None,
    encoder: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL",
            help="Take features from this pretrained model (default: that of --first), or 'none'.",
        ),
    ] = None,
    control: Annotated[
        bool, typer.Option(help="Also grow the ensemble without the errors, to compare.")
    ] = True,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Build an ensemble from a corpus, in OUT/ensemble, and report how good it is."""
    from recipes.experiment.run import run_recipe

    with workers(jobs):
        results = run_recipe(
            recipe,
            out,
            corpus=corpus,
            encoding=encoding,
            language=language,
            control=control,
            first=first,
            encoder=encoder,
        )
    _show(results, out, as_json)


def _show(results: dict[str, Any], out: Path, as_json: bool) -> None:
    from recipes.experiment.summary import summarize

    if as_json:
        print(json.dumps(results))
        return
    print(f"{summarize(results)}\n\nReport: {out / 'report.html'}")
    command = f"mbrl transcribe {shlex.quote(str(out / 'ensemble'))}"
    if example := results.get("example"):
        print(f"\nA recording of a test voice, which says:\n{' '.join(example['said'])}")
        print(f"$ {command} {shlex.quote(example['audio'])}")
        print(example["id"], *example["words"])
    elif "ensemble" in results:
        print(f"Transcribe with: {command} AUDIO...")


COMMANDS: tuple[Callable[..., None], ...] = (demo, run)
