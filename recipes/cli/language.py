"""`mbrl lexicon` and `mbrl lm`."""

import json
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from recipes.cli.groups import OptionGroup
from recipes.cli.options import AsJson, Encoding

if TYPE_CHECKING:
    from hmm.language.forms import Tokenizer

_Texts = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="TEXT...",
        help="Files with a sentence on each line, data sets with transcripts, or folders of .txt.",
        show_default=False,
    ),
]


@dataclass(frozen=True)
class SentenceOptions(OptionGroup):
    language: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="The text's language. Only en and zh are told unaided."),
    ] = None
    normalize: Annotated[
        bool | None,
        typer.Option(
            "--normalize/--no-normalize",
            help="Lower the case, drop punctuation and spell out numbers (default: yes, "
            "unless the text is in the spelling of a given lexicon or model).",
            show_default=False,
        ),
    ] = None
    ids: Annotated[
        bool | None,
        typer.Option(
            "--ids/--no-ids",
            help="Each line begins with an utterance id (default: as it seems).",
            show_default=False,
        ),
    ] = None
    encoding: Encoding = None


class _Reader:
    """Reads text in one spelling: the one that the first file calls for, beside `known` words."""

    def __init__(
        self, paths: list[Path], options: SentenceOptions, known: Collection[str] | None
    ) -> None:
        from hmm.language.forms import SAMPLE_LINES, choose_tokenizer

        self._options, self._known = options, known
        # The first file is read once, since it may be a pipe.
        lines = self._lines(paths[0]) if paths else iter(())
        sample = list(islice(lines, SAMPLE_LINES))
        if paths and not sample:
            raise DataError(f"{paths[0]}: there are no words")
        self._begun = dict.fromkeys(paths[:1], chain(sample, lines))
        self.tokenizer: Tokenizer = choose_tokenizer(
            sample or [list(known or ())],
            known,
            language=options.language,
            normalize=options.normalize,
        )

    def read(self, paths: list[Path]) -> Iterator[tuple[str, ...]]:
        from hmm.language.forms import fit_sentences

        for path in paths:
            lines = self._begun.pop(path, None) or self._lines(path)
            if self._known and not self.tokenizer.spelling and self._options.normalize is None:
                yield from fit_sentences(lines, self._known, self.tokenizer.language)
            else:
                yield from map(self.tokenizer, lines)

    def _lines(self, path: Path) -> Iterator[list[str]]:
        from recipes.corpora.sentences import read_any_sentences

        return read_any_sentences(path, self._options.encoding, ids=self._options.ids)


def lexicon(
    texts: _Texts = None,
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: standard output.")
    ] = None,
    given: Annotated[
        Path | None,
        typer.Option("--lexicon", help="Complete this lexicon, in its own phones and letter case."),
    ] = None,
    lm: Annotated[Path | None, typer.Option(help="Also pronounce this ARPA model's words.")] = None,
    letters: Annotated[bool, typer.Option("--letters", help="Use letters as phones.")] = False,
    options: SentenceOptions,
) -> None:
    """Make a pronouncing lexicon for the words of a text, or complete one."""
    from hmm.language.arpa import read_arpa
    from hmm.language.completing import complete_lexicon, make_lexicon
    from hmm.language.lexicon import lexicon_text, read_lexicon, write_lexicon

    if not texts and not lm:
        raise UsageError("give the text whose words are to be pronounced, or --lm")
    if given and letters:
        raise UsageError("a completed lexicon keeps its own phones; leave out --letters")
    refuse_overwrite(output, given, lm, *(texts or ()))
    old = read_lexicon(given, encoding=options.encoding) if given else None
    listed = read_arpa(lm, encoding=options.encoding).ids if lm else None
    reader = _Reader(texts or [], options, old or listed)
    used = list(dict.fromkeys(word for sentence in reader.read(texts or []) for word in sentence))
    words = [*reader.tokenizer.as_listed(used, old or listed or ()).values(), *(listed or ())]
    if old:
        made = complete_lexicon(old, words, options.language)
    else:
        made = make_lexicon(words, reader.tokenizer.language, letters=letters)
    if output:
        write_lexicon(output, made)
    else:
        print(lexicon_text(made), end="")
    typer.echo(f"{len(made)} words, of which {len(made) - len(old or ())} are new", err=True)


def lm(
    texts: _Texts = None,
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The ARPA file to write; .gz is zipped.")
    ] = None,
    order: Annotated[
        int | None, typer.Option(min=1, max=9, help="Default: 3 for words, 4 for characters.")
    ] = None,
    vocabulary: Annotated[
        Path | None,
        typer.Option(help="Use just these words: a list of them, or a lexicon. Others are <unk>."),
    ] = None,
    max_words: Annotated[int | None, typer.Option(min=1, help="Keep the commonest words.")] = None,
    max_ngrams: Annotated[
        int | None, typer.Option(min=0, help="Prune to this many n-grams above the unigrams.")
    ] = None,
    mix: Annotated[
        list[Path] | None, typer.Option(help="Mix with this ARPA model. May be repeated.")
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(metavar="W,W...", help="Of the text, then each --mix. Default: from --dev."),
    ] = None,
    dev: Annotated[
        list[Path] | None,
        typer.Option(help="Held-out text: sets the weights, is measured, and is kept out."),
    ] = None,
    exclude: Annotated[
        list[Path] | None,
        typer.Option(help="Keep these sentences out too, such as the test set's."),
    ] = None,
    options: SentenceOptions,
    as_json: AsJson = False,
) -> None:
    """Make a Kneser-Ney language model from text; prune, mix and measure models."""
    from hmm.language.arpa import read_arpa, write_arpa
    from hmm.language.kneser_ney import estimate_lm
    from hmm.language.mixing import measure_lm, mix_lms, mixing_weights
    from hmm.language.pruning import prune_lm
    from hmm.language.text import HeldOut, read_word_list

    texts, mix, dev, exclude = texts or [], mix or [], dev or [], exclude or []
    if not (count := bool(texts) + len(mix)):
        raise UsageError("give the text to make a model of, or a model with --mix")
    if not output and (texts or not dev):
        raise UsageError("name the model's file with --output")
    if not texts and (order or vocabulary or max_words or exclude):
        raise UsageError("--order, --vocabulary, --max-words and --exclude need TEXT")
    if count > 1 and not (weights or dev):
        raise UsageError("mixing needs --dev, or --weights")
    shares = _parse_weights(weights, count) if weights else None
    refuse_overwrite(output, vocabulary, *texts, *mix, *dev, *exclude)
    models = [read_arpa(path, encoding=options.encoding) for path in mix]
    listed = read_word_list(vocabulary, options.encoding) if vocabulary else None
    known = listed or (models[0].ids if models else None)
    reader = _Reader(texts or dev, options, known)
    tokenizer, held_out = reader.tokenizer, list(reader.read(dev))
    held = HeldOut([*held_out, *reader.read(exclude)])
    models = list(map(tokenizer.lm, models))
    if texts:
        forms = tokenizer.forms(listed or ())
        words = None if listed is None else [forms.get(word, word) for word in listed]
        sentences = held.filter(reader.read(texts))
        own = estimate_lm(
            sentences, order or tokenizer.lm_order, vocabulary=words, max_words=max_words
        )
        models.insert(0, own)
    shares = shares or (mixing_weights(models, held_out) if count > 1 else [1.0])
    made = mix_lms(models, shares)
    made = made if max_ngrams is None else prune_lm(made, max_ngrams)
    facts: dict[str, object] = {"ngrams": [len(ngrams.scores) for ngrams in made.orders]}
    if count > 1:
        facts["weights"] = [round(share / sum(shares), 4) for share in shares]
    if held.dropped:
        facts["lines_left_out"] = held.dropped
    if dev:
        fit = measure_lm(made, held_out)
        facts |= {
            "perplexity": round(fit.perplexity, 2),
            "words": fit.words,
            "unknown": fit.unknown,
        }
    if output:
        # A model is of use only beside a lexicon, so it takes the spelling that was given.
        write_arpa(output, tokenizer.lm_as_listed(made, known) if known else made)
    lines = [f"{name.replace('_', ' ')}: {value}" for name, value in facts.items()]
    is_stream = output is not None and not output.is_file()
    typer.echo(json.dumps(facts) if as_json else "\n".join(lines), err=is_stream)


def _parse_weights(text: str, count: int) -> list[float]:
    try:
        weights = [float(weight) for weight in text.split(",")]
    except ValueError:
        weights = []
    if len(weights) != count or not all(0 < weight < float("inf") for weight in weights):
        raise UsageError(f'--weights: expected {count} numbers above 0, found "{text}"')
    return weights


COMMANDS: tuple[Callable[..., None], ...] = (lexicon, lm)
