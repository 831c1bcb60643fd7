"""The options of the commands that read systems, and their parsing."""

import math
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from decoding.formats.registry import FORMATS
from decoding.methods.table import METHODS
from decoding.runtime.errors import UsageError
from decoding.text.normalizer import Normalizer
from decoding.text.units import Rewrite, fold_words

_Value = TypeVar("_Value")
_EACH = "For each system (once for all, or once for each)"
#: `learned` belongs to a higher layer than the table, and is imported only when it is used.
METHOD_NAMES = (*METHODS, "learned")


def _per_system(help: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_EACH, show_default=False)


Systems = Annotated[
    list[Path],
    typer.Argument(
        metavar="SYSTEM...", help="Each a file or a folder, in any format that is read."
    ),
]
MethodName = Annotated[
    str | None,
    typer.Option("--method", "-m", help=f"One of {', '.join(METHOD_NAMES)}. Default: ibr."),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", help="A .txt, .ctm, .jsonl, .trn or .mesh file. Default: standard output."
    ),
]
FormatName = Annotated[
    str | None,
    typer.Option(
        "--format",
        help=f"Overrides the extension: {', '.join(f.name for f in FORMATS if f.write)}.",
    ),
]
Params = Annotated[
    Path | None, typer.Option(help="A file from `mbrl tune`. Other options beat it.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter of the method, such as form=node."
    ),
]
Unit = Annotated[
    str | None, typer.Option(metavar="word|char", help="Work on words (default) or characters.")
]
Fold = Annotated[
    bool | None,
    typer.Option(
        "--fold/--no-fold",
        help="Lower the letter case and straighten apostrophes.",
        show_default=False,
    ),
]
Normalize = Annotated[
    bool | None,
    typer.Option(
        "--normalize/--no-normalize",
        help="Lower the case, drop punctuation and spell out numbers.",
        show_default=False,
    ),
]
Language = Annotated[
    str | None,
    typer.Option(
        metavar="CODE", help="The language of --normalize's numbers: en (default), none..."
    ),
]
Lm = Annotated[Path | None, typer.Option(help="An ARPA language model for searching CTC matrices.")]
Utt2Spk = Annotated[
    Path | None, typer.Option(help="Each utterance's speaker. Default: the utt2spk beside REF.")
]
Segments = Annotated[
    list[Path] | None,
    _per_system("Kaldi segments, by which utterances are joined into recordings; or none.", "FILE"),
]
LmScale = Annotated[
    list[str] | None,
    _per_system("Weight of the LM score. Kaldi's acoustic scale 0.0833 is 12.", "X"),
]
WordPenalty = Annotated[
    list[str] | None, _per_system("Log score added for each word; below 0 gives fewer words.", "X")
]
PosteriorScale = Annotated[
    list[str] | None, _per_system("Scale of a path's whole score. Default: 1 / LM scale.", "X")
]
Weights = Annotated[list[str] | None, _per_system("The systems' weights, such as 0.6,0.4.", "X,X")]
Words = Annotated[
    list[Path] | None,
    _per_system(
        "Kaldi symbol table or CTC vocabulary. Default: the one beside the system.", "FILE"
    ),
]
FrameShift = Annotated[
    list[str] | None,
    _per_system("Seconds in a frame. Default: 0.01 for Kaldi (chain: 0.03), 0.02 for CTC.", "X"),
]


def for_each(values: list[_Value] | None, count: int, option: str) -> list[_Value | None]:
    """One value for each system, from an option that was given never, once or once for each."""
    if not values or len(values) == 1:
        return [values[0] if values else None] * count
    if len(values) != count:
        systems = "one system" if count == 1 else f"{count} systems"
        raise UsageError(f"{option}: {len(values)} values for {systems}; give one, or one for each")
    return list(values)


def numbers(texts: list[str] | None, option: str) -> list[float]:
    """The numbers of an option that may be repeated, or hold several separated by commas."""
    values = []
    for field in " ".join(texts or ()).replace(",", " ").split():
        try:
            values.append(float(field))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise UsageError(f'{option}: "{field}" is not a number')
    return values


def assignments(texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs of ``--set``."""
    for text in texts or ():
        if "=" not in text:
            raise UsageError(f'--set: found "{text}"; expected NAME=VALUE')
    pairs = (text.split("=", 1) for text in texts or ())
    return {name.strip().replace("-", "_"): value.strip() for name, value in pairs}


def spelling(fold: bool | None, normalize: bool | None, language: str | None) -> Rewrite | None:
    """How the options say that words are rewritten before they are compared."""
    if normalize or (language and normalize is None):
        return Normalizer(language or "en")
    return fold_words if fold else None
