"""The commands that train, align and recognise."""

from collections.abc import Callable

from recipes.cli.acoustics.alignment import align
from recipes.cli.acoustics.recognition import recognize
from recipes.cli.acoustics.training import leverage, train

COMMANDS: tuple[Callable[..., None], ...] = (train, align, recognize, leverage)
