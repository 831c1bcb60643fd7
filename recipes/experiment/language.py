"""A run's text, lexicon and language models: as given, or made in a stored step."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from decoding.runtime.files import refuse_overwrite
from hmm.language.arpa import read_arpa, write_arpa
from hmm.language.forms import Tokenizer, choose_tokenizer, fit_sentences, is_written_otherwise
from hmm.language.lexicon import Lexicon, read_lexicon, write_lexicon
from hmm.language.ngram import LanguageModel
from hmm.language.planning import LanguagePlan, make_language
from hmm.language.pronouncing.languages import source_for
from hmm.language.text import Sentence, read_sentences, text_files
from recipes.corpora.checks import check_corpus
from recipes.corpora.corpus import Corpus, Subset
from recipes.corpora.layouts import refuse_faults
from recipes.experiment.corpus_settings import CorpusSettings
from recipes.experiment.steps import RunFolder, digest, file_digest

_log = logging.getLogger(__name__)

_OUTPUTS = ["language/lexicon.txt", "language/lm.arpa.gz", "language/training.arpa.gz"]


@dataclass(frozen=True)
class Language:
    """The corpus, the lexicon and the models, all in `tokenizer`'s spelling."""

    corpus: Corpus
    tokenizer: Tokenizer
    lexicon: Lexicon
    lm: LanguageModel
    lm_key: str
    training_lm: LanguageModel
    training_lm_key: str
    facts: dict[str, Any] = field(default_factory=dict)


def prepare_language(settings: CorpusSettings, corpus: Corpus, folder: RunFolder) -> Language:
    """Normalise the text if it needs that, and make or complete the lexicon and the LM."""
    encoding = settings.encoding
    lexicon_path = None if settings.letters else corpus.lexicon
    lexicon = read_lexicon(lexicon_path, encoding=encoding) if lexicon_path else None
    lm = read_arpa(corpus.lm, encoding=encoding) if corpus.lm else None
    lm_key = digest(file_digest(corpus.lm), encoding) if corpus.lm else ""
    written, known = corpus.train.transcripts.values(), lexicon or (lm.ids if lm else None)
    normalize = settings.normalize
    if normalize is None and lexicon and lm and is_written_otherwise(written, lm.ids):
        normalize = True
    tokenizer = choose_tokenizer(written, known, language=settings.language, normalize=normalize)
    as_given = lexicon and lm and not tokenizer.spelling
    asked = settings.complete or settings.common_words or settings.mix or settings.lm_text
    if lexicon and lm and as_given and not asked:
        return Language(corpus, tokenizer, lexicon, lm, lm_key, lm, lm_key)

    subsets: dict[str, Any] = {
        role: _in_form(part, tokenizer) for role, part in corpus.subsets.items()
    }
    corpus = replace(corpus, **subsets)
    texts = {role: list(part.transcripts.values()) for role, part in subsets.items()}
    if not all(map(any, texts.values())) or any(part.faults for part in subsets.values()):
        problems = check_corpus(replace(corpus, lexicon=None, lm=None))
        refuse_faults([problem.message for problem in problems if problem.fatal])
    files = text_files(settings.lm_text) if settings.lm_text else []
    plan = LanguagePlan(
        letters=settings.letters,
        complete=not as_given or bool(files) if settings.complete is None else settings.complete,
        common_words=settings.common_words,
        mix=settings.mix,
        order=settings.lm_order or tokenizer.lm_order,
        size=settings.lm_size,
        shared_sentences=settings.shared_sentences,
        rare_words=bool(settings.rare_words),
    )
    for output in _OUTPUTS:
        refuse_overwrite(folder.root / output, lexicon_path, corpus.lm, *files)

    def read(file: Path) -> Iterator[Sentence]:
        lines = read_sentences(file, encoding)
        if known and normalize is None and not tokenizer.spelling:
            return fit_sentences(lines, known, tokenizer.language)
        return map(tokenizer, lines)

    def make(*paths: Path) -> dict[str, Any]:
        made = make_language(
            texts,
            tokenizer,
            plan,
            lexicon=lexicon and tokenizer.lexicon(lexicon),
            lm=lm and tokenizer.lm(lm),
            more_text=chain.from_iterable(map(read, files)) if files else None,
        )
        write_lexicon(paths[0], made.lexicon)
        write_arpa(paths[1], made.lm)
        write_arpa(paths[2], made.training_lm)
        return made.facts

    sources = [
        lm_key,
        dict(lexicon or {}),
        *map(file_digest, files),
        source_for(tokenizer.language).name,
    ]
    basis = digest(
        texts, sources, tokenizer.language, tokenizer.spelling, tokenizer.unit, plan, encoding
    )
    done = folder.step("language", "Making the lexicon and the LM", _OUTPUTS, basis, make)
    _log.info("%s", _describe(done.value, tokenizer))
    return Language(
        corpus,
        tokenizer,
        read_lexicon(done.paths[0]),
        read_arpa(done.paths[1]),
        file_digest(done.paths[1]),
        read_arpa(done.paths[2]),
        file_digest(done.paths[2]),
        done.value,
    )


def _in_form(subset: Subset, tokenizer: Tokenizer) -> Subset:
    return replace(
        subset, transcripts={n: tokenizer(words) for n, words in subset.transcripts.items()}
    )


def _describe(facts: dict[str, Any], tokenizer: Tokenizer) -> str:
    units = "characters" if tokenizer.lm_unit == "char" else "words"
    parts = ", ".join(f"{name} {weight:.0%}" for name, weight in facts["weights"].items())
    return (
        f"the lexicon has {facts['lexicon_words']} {units} ({facts['lexicon_words_added']} made) "
        f"and {facts['phones']} phones; the LM ({parts}) has a perplexity of "
        f"{facts['dev_perplexity']:.0f} on dev, "
        f"and lacks {facts['dev_unknown_share']:.1%} of its {units}"
    )
