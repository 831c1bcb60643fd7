"""Commands for any recogniser's output."""

from collections.abc import Callable

from recipes.cli.transcripts.deciding import combine, decode
from recipes.cli.transcripts.files import convert, info
from recipes.cli.transcripts.scoring import score
from recipes.cli.transcripts.tuning import tune

COMMANDS: tuple[Callable[..., None], ...] = (decode, combine, tune, score, info, convert)
