"""The options that say how words are rewritten before they are compared."""

from dataclasses import dataclass, replace
from typing import Annotated

import typer

from decoding.text.normalizer import Normalizer, rewrite_named
from decoding.text.units import Rewrite, fold_words
from recipes.cli.groups import OptionGroup


@dataclass(frozen=True)
class TextOptions(OptionGroup):
    unit: Annotated[
        str | None,
        typer.Option(metavar="word|char", help="Work on words (default) or characters."),
    ] = None
    fold: Annotated[
        bool | None,
        typer.Option(
            "--fold/--no-fold",
            help="Lower the letter case and straighten apostrophes.",
            show_default=False,
        ),
    ] = None
    normalize: Annotated[
        bool | None,
        typer.Option(
            "--normalize/--no-normalize",
            help="Lower the case, drop punctuation and spell out numbers.",
            show_default=False,
        ),
    ] = None
    language: Annotated[
        str | None,
        typer.Option(
            metavar="CODE", help="The language of --normalize's numbers: en (default), none..."
        ),
    ] = None

    def rewrite(self, stored: str | None = None) -> Rewrite | None:
        """The rewriting that the options ask for, laid over the `stored` name of one."""
        silent = self.fold is self.normalize is self.language is None
        as_stored = self.normalize and not self.language and (stored or "").startswith("normalize")
        if silent or as_stored:
            return rewrite_named(stored)
        if self.normalize or (self.language and self.normalize is None):
            return Normalizer(self.language or "en")
        return fold_words if self.fold else None

    def for_kept_form(self) -> "TextOptions":
        """The options under --keep-form, which votes on the normal form unless told otherwise."""
        return replace(self, normalize=True) if self.normalize is None and not self.fold else self
