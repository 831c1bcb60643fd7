"""`mbrl add-words`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from decoding.runtime.errors import DataError, UsageError
from recipes.cli.options import Encoding


def add_words(
    ensemble: Annotated[Path, typer.Argument(help="An ensemble's folder, such as OUT/ensemble.")],
    words: Annotated[
        list[str] | None, typer.Argument(help="The words.", show_default=False)
    ] = None,
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The new ensemble. It may be the same folder.")
    ],
    text: Annotated[
        Path | None, typer.Option(help="Add the words of this list, text or data set.")
    ] = None,
    lexicon: Annotated[
        Path | None, typer.Option(help="Add this lexicon's words, with its pronunciations.")
    ] = None,
    probability: Annotated[
        float | None, typer.Option(help="Of each new word (default: that of an average word).")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Let an ensemble recognise new words, without training. Prints their pronunciations."""
    from decoding.runtime.files import tidy_text
    from hmm.language.lexicon import Lexicon, lexicon_text, read_lexicon
    from mbrl.ensemble.ensemble import Ensemble
    from mbrl.ensemble.folder import check_replaceable
    from mbrl.systems.gmm import GmmSystem
    from recipes.corpora.sentences import read_any_sentences

    if not (words or text or lexicon):
        raise UsageError("give the words to add, --text or --lexicon")
    for word in words or ():
        if Path(word).suffix and Path(word).is_file():
            raise UsageError(f"{word} is a file, not a word; give it with --text or --lexicon")
    check_replaceable(output)
    lines = [" ".join(line) for line in read_any_sentences(text, encoding)] if text else []
    wanted: dict[str, Sequence[Sequence[str]]] = dict.fromkeys(
        [*map(tidy_text, words or ()), *lines], ()
    )
    wanted |= read_lexicon(lexicon, encoding=encoding) if lexicon else {}
    if not wanted:
        raise DataError(f"{text}: there are no words")
    old = Ensemble.load(ensemble)
    new = old.add_words(wanted, probability=probability)
    new.save(output)
    changed = {
        word: after.lexicon[word]
        for before, after in zip(old.systems.values(), new.systems.values(), strict=True)
        if isinstance(before, GmmSystem) and isinstance(after, GmmSystem)
        for word in after.lexicon
        if before.lexicon.get(word) != after.lexicon[word]
        or (word in after.lm.ids and word not in before.lm.ids)
    }
    print(lexicon_text(Lexicon(changed)), end="")
    typer.echo(f"words added or changed: {len(changed)}", err=True)


COMMANDS: tuple[Callable[..., None], ...] = (add_words,)
