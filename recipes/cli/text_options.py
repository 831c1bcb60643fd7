"""The options that say how words are rewritten before they are compared."""

import logging
from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from decoding.runtime.errors import UsageError
from decoding.text.normalizer import Normalizer, WhisperNormalizer, rewrite_named
from decoding.text.numerals import can_spell
from decoding.text.spelling import is_english
from decoding.text.units import Rewrite, fold_words, unit_of
from recipes.cli.groups import OptionGroup

_log = logging.getLogger(__name__)


def _text(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Text", show_default=False, **more)


@dataclass(frozen=True)
class TextOptions(OptionGroup):
    """Every option after `normalize` turns that on."""

    unit: Annotated[
        str | None, _text(metavar="word|char", help="Work on words (default) or characters.")
    ] = None
    fold: Annotated[
        bool | None,
        _text("--fold/--no-fold", help="Lower the letter case and straighten apostrophes."),
    ] = None
    normalize: Annotated[
        bool | None,
        _text(
            "--normalize/--no-normalize",
            help="Lower the case, drop punctuation and tags, and spell out numbers.",
        ),
    ] = None
    language: Annotated[
        str | None,
        _text(metavar="CODE", help="The language for --normalize: en (default), de, zh, none..."),
    ] = None
    normalizer: Annotated[
        str | None,
        _text(
            metavar="spoken|whisper",
            help="Ours (default), or Whisper's English normaliser, as leaderboards use.",
        ),
    ] = None
    loose: Annotated[
        bool,
        _text("--loose", help="Compounds, spelled letters and contractions are no errors either."),
    ] = False
    drop_fillers: Annotated[bool, _text("--drop-fillers", help='"uh" and "um" are no words.')] = (
        False
    )

    def __post_init__(self) -> None:
        if self.normalizer not in (None, "spoken", "whisper"):
            raise UsageError(f'unknown normalizer "{self.normalizer}"; choose spoken or whisper')
        if self.normalizer == "whisper" and not is_english(self.language or "en"):
            raise UsageError(
                "--normalizer whisper is for English; leave it out for other languages"
            )
        if self.normalize is False and (self.normalizer or self.loose or self.drop_fillers):
            raise UsageError(
                "--normalizer, --loose and --drop-fillers cannot go with --no-normalize"
            )
        if self.unit is None and self.language and unit_of(self.language) == "char":
            object.__setattr__(self, "unit", "char")

    def rewrite(self, stored: str | None = None) -> Rewrite | None:
        """The rewriting that the options ask for, laid over the `stored` name of one."""
        before = rewrite_named(stored)
        implied = self.language or self.normalizer or self.loose or self.drop_fillers
        if not (self.normalize or (implied and self.normalize is None)):
            if self.fold is self.normalize is None:
                return before
            return fold_words if self.fold else None
        base = before if isinstance(before, Normalizer) else Normalizer()
        loose = self.loose or base.loose
        as_before = isinstance(base, WhisperNormalizer) and is_english(self.language or "en")
        if self.normalizer == "whisper" or (as_before and self.normalizer is None):
            return WhisperNormalizer(loose=loose)
        language = self.language or base.language
        result = Normalizer(language, loose=loose, fillers=base.fillers and not self.drop_fillers)
        if stored is None and language not in ("en", "none") and not can_spell(language):
            _log.warning('numbers cannot be spelled in "%s", so they stay in digits', language)
        return result

    def for_kept_form(self) -> "TextOptions":
        """The options under --keep-form, which votes on the normal form unless told otherwise."""
        return replace(self, normalize=True) if self.normalize is None and not self.fold else self


def flags_of(rewrite: Rewrite | None) -> list[str]:
    """What to type to get this rewriting."""
    if not isinstance(rewrite, Normalizer):
        return ["--fold"] if rewrite else []
    flags = {
        f"--language={rewrite.language}": rewrite.language != "en",
        "--normalize": True,
        "--normalizer=whisper": isinstance(rewrite, WhisperNormalizer),
        "--loose": rewrite.loose,
        "--drop-fillers": not rewrite.fillers,
    }
    return [flag for flag, needed in flags.items() if needed]
