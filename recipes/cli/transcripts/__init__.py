"""Commands for any recogniser's output."""

from collections.abc import Callable

from recipes.cli.transcripts.deciding import combine, decode, tune
from recipes.cli.transcripts.files import convert, info
from recipes.cli.transcripts.scoring import score

COMMANDS: tuple[Callable[..., None], ...] = (decode, combine, tune, score, info, convert)
