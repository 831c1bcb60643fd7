"""Bringing text as people write it, a lexicon and a language model to one spelling."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice

from decoding.runtime.errors import UsageError
from decoding.text.normalizer import Normalizer, name_of_rewrite, rewrite_named
from decoding.text.units import (
    Rewrite,
    fold_words,
    has_unspaced_script,
    split_characters,
    unit_of,
)
from hmm.language.completing import in_case_of
from hmm.language.editing import respell_lm
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.language.pronouncing.languages import (
    NO_LANGUAGE,
    guess_language,
    guess_vocabulary_language,
    language_code,
)
from hmm.language.tables import MARKS
from hmm.language.text import Sentence, has_no_spaces, is_tag, segment

_log = logging.getLogger(__name__)

#: The lines of a text from which its language and its spelling are told.
SAMPLE_LINES = 20_000
_PUNCTUATION = re.compile(r'^["“„«¿¡—–]|[.,;:!?"”»…。，！？、।؟،]$|’')
#: Beyond this share of words that a vocabulary lacks for case or punctuation, text is "as written".
_WRITTEN_SHARE = 0.005
_UNPARTED_SHARE = 0.3
_FEW_WORDS = 1000  # so few may be a list of names, which tells nothing of the language


@dataclass(frozen=True)
class Tokenizer:
    """How text becomes a recogniser's words. Call it on a sentence.

    Attributes:
        language: A code, or "none".
        spelling: The name of the text pipeline; None if text is taken as it is.
        unit: What errors are counted in: "word" or "char".
        words: With the unit "char", the words into which text is parted; if none, characters.
    """

    language: str
    spelling: str | None
    unit: str = "word"
    words: frozenset[str] = field(default=frozenset(), repr=False)

    @cached_property
    def _rewrite(self) -> Rewrite | None:
        return rewrite_named(self.spelling)

    @property
    def lm_unit(self) -> str:
        """Chinese may be scored by characters, and still be modelled by words."""
        return self.unit if self.spelling and not self.words else "word"

    @property
    def lm_order(self) -> int:
        """The order that suits `lm_unit`."""
        return 4 if self.lm_unit == "char" else 3

    def __call__(self, words: Sequence[str]) -> Sentence:
        if self._rewrite is None:
            return tuple(words)
        plain = self._rewrite(words)
        if self.unit == "word":
            return tuple(plain)
        return segment(plain, self.words) if self.words else split_characters(plain)

    def forms(self, vocabulary: Iterable[str]) -> dict[str, str]:
        """The new spelling of each word of a vocabulary that changes. A word stays one word."""
        if self._rewrite is None:
            return {}
        forms = {}
        for word in vocabulary:
            if word not in MARKS:
                pieces = () if is_tag(word) else self._rewrite([word])
                forms[word] = pieces[0] if len(pieces) == 1 else fold_words([word])[0]
        return {word: form for word, form in forms.items() if form != word}

    def lexicon(self, lexicon: Lexicon) -> Lexicon:
        """The lexicon in this spelling. Words that become one keep all their pronunciations."""
        forms, entries = self.forms(lexicon), dict[str, list[Sequence[str]]]()
        for word, variants in lexicon.items():
            entries.setdefault(forms.get(word, word), []).extend(variants)
        return Lexicon(entries) if forms else lexicon

    def lm(self, lm: LanguageModel) -> LanguageModel:
        """The model in this spelling."""
        return respell_lm(lm, self.forms(lm.vocabulary))

    def as_listed(self, words: Collection[str], vocabulary: Collection[str]) -> dict[str, str]:
        """For words in this spelling, that of `vocabulary`: as it lists them, or in its case."""
        if self._rewrite is None:
            return {word: word for word in words}
        other = {new: old for old, new in self.forms(vocabulary).items()}
        return {
            word: cased if cased in vocabulary else other.get(word, cased)
            for word, cased in zip(words, in_case_of(vocabulary, words), strict=True)
        }

    def lm_as_listed(self, lm: LanguageModel, vocabulary: Collection[str]) -> LanguageModel:
        """A model in this spelling, put back in that of `vocabulary`."""
        words = [word for word in lm.vocabulary if word not in MARKS]
        return respell_lm(lm, self.as_listed(words, vocabulary))


def choose_tokenizer(
    sentences: Collection[Sequence[str]],
    vocabulary: Collection[str] | None = None,
    *,
    language: str | None = None,
    normalize: bool | None = None,
) -> Tokenizer:
    """By default the text is normalised, unless it is in `vocabulary`'s spelling already."""
    counts = Counter(word for words in sentences for word in words if not is_tag(word))
    code = language_code(language) if language else guess_language(counts)
    if not language and code == NO_LANGUAGE and vocabulary and counts.total() < _FEW_WORDS:
        code = guess_vocabulary_language(vocabulary)
    if normalize is None:
        normalize = vocabulary is None or is_written_otherwise(sentences, vocabulary)
    unit = unit_of(code) if normalize or language else "word"
    if not normalize:
        return Tokenizer(code, None, unit)
    if not language:
        seen = {"en": "English", "zh": "Mandarin", NO_LANGUAGE: "neither English nor Mandarin"}[
            code
        ]
        _log.info("the text seems to be %s; --language says what it is", seen)
    unit = "char" if has_no_spaces(sentences) else unit
    tokenizer = Tokenizer(code, _pipeline(code), unit)
    if unit == "word" or not any(len(w) > 1 and has_unspaced_script([w]) for w in vocabulary or ()):
        return tokenizer
    forms = tokenizer.forms(vocabulary or ())
    words = frozenset(forms.get(word, word) for word in vocabulary or ())
    return Tokenizer(code, tokenizer.spelling, unit, words)


def fit_transcripts(
    transcripts: Mapping[str, Sequence[str]],
    lexicon: Lexicon,
    *,
    language: str | None = None,
    normalize: bool | None = None,
) -> Mapping[str, Sequence[str]]:
    """Transcripts in the lexicon's own spelling and case; the same object if they are already."""
    sentences = transcripts.values()
    if not (is_written_otherwise(sentences, lexicon) if normalize is None else normalize):
        return transcripts
    tokenizer = choose_tokenizer(sentences, lexicon, language=language, normalize=True)
    _log.info("the transcripts are normalised, to be looked up in the lexicon")
    return dict(zip(transcripts, _as_listed(sentences, tokenizer, lexicon), strict=True))


def fit_sentences(
    sentences: Iterable[Sequence[str]], vocabulary: Collection[str], language: str
) -> Iterator[Sentence]:
    """`fit_transcripts` for a text of any length, which is judged by its first lines."""
    rest = iter(sentences)
    first = list(islice(rest, SAMPLE_LINES))
    if not is_written_otherwise(first, vocabulary):
        return map(tuple, chain(first, rest))
    tokenizer = choose_tokenizer(first, vocabulary, language=language, normalize=True)
    return _as_listed(chain(first, rest), tokenizer, vocabulary)


def _as_listed(
    sentences: Iterable[Sequence[str]], tokenizer: Tokenizer, vocabulary: Collection[str]
) -> Iterator[Sentence]:
    plain, listed = map(tokenizer, sentences), dict[str, str]()
    while batch := list(islice(plain, 5 * SAMPLE_LINES)):
        new = {word for words in batch for word in words}.difference(listed)
        listed |= tokenizer.as_listed(new, vocabulary)
        yield from (tuple(map(listed.__getitem__, words)) for words in batch)


def _pipeline(language: str) -> str | None:
    try:
        return name_of_rewrite(Normalizer(language))
    except UsageError:
        # Every two-letter code is known, so another is a slip, such as "cn" or "jp".
        if len(language.partition("-")[0]) == 2:
            raise
    _log.warning('numbers cannot be spelled in "%s", so digits stay as they are', language)
    return name_of_rewrite(Normalizer(NO_LANGUAGE))


def is_written_otherwise(sentences: Iterable[Sequence[str]], vocabulary: Collection[str]) -> bool:
    """Whether words are missing for their case or punctuation, or for lack of spaces."""
    counts = Counter(word for words in sentences for word in words if not is_tag(word))
    missing = [word for word in counts if word not in vocabulary]
    near = sum(
        counts[word]
        for word, cased in zip(missing, in_case_of(vocabulary, missing), strict=True)
        if cased != word or _PUNCTUATION.search(word)
    )
    unparted = sum(counts[word] for word in missing if has_unspaced_script([word]))
    total = counts.total()
    return near > _WRITTEN_SHARE * total or unparted > _UNPARTED_SHARE * total
