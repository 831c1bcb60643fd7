"""Letting a trained recogniser say new words."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from decoding.runtime.errors import DataError, UsageError, name_some
from hmm.language.completing import complete_lexicon, in_case_of
from hmm.language.editing import add_unigrams
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.language.tables import MARKS

#: However many words are added, by default they share no more than this of the unigrams' mass.
_MOST_MASS = 0.1


def add_words(
    lexicon: Lexicon,
    lm: LanguageModel,
    words: Iterable[str] | Mapping[str, Sequence[Sequence[str]]],
    *,
    language: str | None = None,
    phones: Collection[str] | None = None,
    probability: float | None = None,
) -> tuple[Lexicon, LanguageModel]:
    """A lexicon and a model that have `words`; the same two objects if they have them already.

    Words take the lexicon's letter case and its phones, or just those of `phones`. A mapping, such
    as a `Lexicon`, gives the pronunciations itself. A word that is new to `lm` is a unigram with
    `probability`; by default it is as likely as an average word. The first call on a lexicon may
    take some seconds to learn its rules.
    """
    if isinstance(words, str):
        raise UsageError("words must be a list of words, not a string")
    if probability is not None and not 0 < probability < 1:
        raise UsageError(f"probability must be between 0 and 1, not {probability}")
    spelled = in_case_of(lexicon, words)
    if isinstance(words, Mapping):
        given = Lexicon(
            {word: own for word, own in zip(spelled, words.values(), strict=True) if own}
        )
        known = lexicon.phones if phones is None else phones
        if foreign := [phone for phone in given.phones if phone not in known]:
            raise DataError(
                f"the new words have phones that the system lacks: {name_some(foreign)}; "
                f"it has {' '.join(known)}"
            )
        lexicon = lexicon.with_entries(given) if given else lexicon
    lexicon = complete_lexicon(lexicon, spelled, language, phones=phones)
    new = sorted({w for w in spelled if w in lexicon and w not in lm.ids and w not in MARKS})
    if new and probability is None:
        probability = min(1 / len(lm.vocabulary), _MOST_MASS / len(new))
    return lexicon, add_unigrams(lm, dict.fromkeys(new, probability or 0))
