"""The options of the commands that read systems, and their parsing."""

import math
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from decoding.formats.registry import FORMATS
from decoding.methods.table import METHODS
from decoding.runtime.errors import UsageError

_Value = TypeVar("_Value")
_EACH = "For each system (once for all, or once for each)"
#: `learned` belongs to a higher layer than the table, and is imported only when it is used.
METHOD_NAMES = (*METHODS, "learned")


def per_system(help: str, metavar: str) -> typer.models.OptionInfo:
    """An option that is given once for all systems, or once for each."""
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_EACH, show_default=False)


Systems = Annotated[
    list[Path],
    typer.Argument(
        metavar="SYSTEM...", help="Each a file or a folder, in any format that is read."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="A .txt, .ctm, .jsonl, .trn, .csv, .tsv, .srt, .vtt or .mesh file. "
        "Default: standard output.",
    ),
]
FormatName = Annotated[
    str | None,
    typer.Option(
        "--format",
        help=f"Overrides the extension: {', '.join(f.name for f in FORMATS if f.write)}.",
    ),
]
Utt2Spk = Annotated[
    Path | None, typer.Option(help="Each utterance's speaker. Default: the utt2spk beside REF.")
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
