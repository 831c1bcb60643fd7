"""Telling users where the words of their transcripts, lexicon and language model disagree."""

from collections.abc import Collection, Iterable

from decoding.runtime.errors import warn_about
from decoding.text.units import fold_words
from hmm.acoustic.tree import SPECIAL_PHONES
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import SENTENCE_END, SENTENCE_START, LanguageModel

_MARKS = {SENTENCE_START, SENTENCE_END, "<unk>"}


def spelling_hint(missing: Iterable[str], known: Iterable[str]) -> str:
    """A clause for a message, if any `missing` word is a `known` one written in another way."""
    wanted = fold_words(set(missing))
    folded = set(fold_words(known)) if wanted else set()
    near = sum(word in folded for word in wanted)
    return f"; for {near} the only difference is letter case or the kind of apostrophe" * bool(near)


def report_vocabularies(lexicon: Lexicon, lm: LanguageModel) -> None:
    """Name the words that can never be recognised, as only one of the two has them."""

    def report(what: str, words: Iterable[str], other: Collection[str]) -> None:
        missing = [word for word in words if word not in other and word.lower() not in _MARKS]
        warn_about(what + spelling_hint(missing, other), missing)

    spoken = (word for word in lexicon if any(p not in SPECIAL_PHONES for p in lexicon[word][0]))
    report("LM words that cannot be recognised, as the lexicon lacks them", lm.vocabulary, lexicon)
    report("lexicon words that cannot be recognised, as the LM lacks them", spoken, lm.ids)
