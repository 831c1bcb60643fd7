"""Making a lexicon, and giving new words the phones of a lexicon that exists.

A lexicon's own habits are found by trial on entries that are set aside. It may simply agree with
the language's source, or be its letters. If not, rules are learnt that turn the source's phones
into the lexicon's (other names, other stress marks, another accent), and rules that read the
letters directly. Whichever gets more of those entries right is used.
"""

import logging
import weakref
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from decoding.runtime.errors import DataError, warn_about
from hmm.acoustic.tree import SPECIAL_PHONES
from hmm.language.lexicon import Lexicon
from hmm.language.pronouncing import espeak
from hmm.language.pronouncing.languages import (
    NO_LANGUAGE,
    guess_language,
    guess_vocabulary_language,
    language_code,
    source_for,
)
from hmm.language.pronouncing.rules import Rules
from hmm.language.pronouncing.source import Entries, Source
from hmm.language.text import is_tag

_log = logging.getLogger(__name__)

_TRIAL_WORDS = 300
_MOST_TRANSLATED = 6000
_SAME, _GOOD_ENOUGH = 0.97, 0.8


@dataclass(frozen=True)
class _Reader:
    """A source, and the rules that turn its phones into a lexicon's if they are not the same."""

    source: Source
    rules: Rules | None = None

    def convert(self, entries: Entries) -> Entries:
        if (rules := self.rules) is None:
            return {word: [*map(self.source.plain, found)] for word, found in entries.items()}
        return {
            word: [rules(self.source.within(phones, rules.letters)) for phones in found]
            for word, found in entries.items()
        }

    def accuracy(self, lexicon: Lexicon, words: list[str]) -> float:
        found = self.convert(self.source.look_up(words))
        return sum(not set(v).isdisjoint(lexicon[w]) for w, v in found.items()) / len(words)


#: By the lexicon's id and the language, for as long as the lexicon lives.
_readers: dict[tuple[int, str | None], _Reader] = {}


def make_lexicon(
    words: Iterable[str], language: str | None = None, *, letters: bool = False
) -> Lexicon:
    """Pronounce the words of `language`, a code such as ``en``, ``zh`` or ``de``.

    English has a dictionary and then rules, and Mandarin has initials and toned finals. Other
    languages have eSpeak NG where it is installed. For the rest, and with `letters`, a word's
    letters are its phones. A word that cannot be pronounced is named and left out.

    >>> make_lexicon(["speech"], "en")["speech"]
    (('S', 'P', 'IY', 'CH'),)
    """
    counts = Counter(word for word in words if not is_tag(word))
    code = NO_LANGUAGE if letters else language_code(language or guess_language(counts))
    source = source_for(code)
    if source.name == Source.name and not letters:
        hint = "" if espeak.is_installed() else "; the extra [espeak] covers many more languages"
        why = f'nothing here pronounces "{code}"{hint}'
        why = "--language does not name the language" if code == NO_LANGUAGE else why
        _log.warning("letters serve as phones, as %s", why)
    entries = _spoken(counts, _Reader(source).convert(source.pronounce(counts)))
    if not entries:
        raise DataError(f"no word of the text can be pronounced by {source.name}; is it {code}?")
    return Lexicon(entries)


def complete_lexicon(
    lexicon: Lexicon,
    words: Iterable[str],
    language: str | None = None,
    *,
    phones: Collection[str] | None = None,
) -> Lexicon:
    """`lexicon` with the words that it lacks, as they are written, in its own phones.

    `phones` narrows those to a model's. Without `language`, the lexicon's words decide it.
    """
    missing = [w for w in dict.fromkeys(words) if w not in lexicon and not is_tag(w)]
    if not missing:
        return lexicon
    entries: Entries = {}
    for word in missing:
        forms = (word.lower(), word.upper(), word.capitalize())
        if listed := next((form for form in forms if form in lexicon), None):
            entries[word] = list(lexicon[listed])
    if rest := [word for word in missing if word not in entries]:
        reader = _reader_for(lexicon, language)
        known = set(lexicon.phones if phones is None else phones)
        for word, found in reader.convert(reader.source.pronounce(rest)).items():
            entries[word] = [reader.source.within(variant, known) for variant in found]
    return lexicon.with_entries(_spoken(missing, entries))


def in_case_of(known: Collection[str], words: Iterable[str]) -> list[str]:
    """The words in the letter case of `known`: as listed, or else as nearly all of those are."""
    cased = [word for word in known if word.lower() != word.upper() and not is_tag(word)]
    usual = [
        change
        for change, holds in ((str.upper, str.isupper), (str.lower, str.islower))
        if sum(map(holds, cased)) > 0.9 * len(cased)
    ]

    def written(word: str) -> str:
        forms = (word, word.lower(), word.upper(), word.capitalize())
        listed = next((form for form in forms if form in known), None)
        return listed or (usual[0](word) if usual and not is_tag(word) else word)

    return list(map(written, words))


def _spoken(words: Iterable[str], entries: Entries) -> Entries:
    spoken = {word: kept for word, found in entries.items() if (kept := [*filter(None, found)])}
    warn_about(
        "words left out, as they cannot be pronounced", [w for w in words if w not in spoken]
    )
    return spoken


def _reader_for(lexicon: Lexicon, language: str | None) -> _Reader:
    key = id(lexicon), language
    if key not in _readers:
        _readers[key] = _choose_reader(lexicon, language)
        weakref.finalize(lexicon, _readers.pop, key, None)
    return _readers[key]


def _choose_reader(lexicon: Lexicon, language: str | None) -> _Reader:
    words = [
        word
        for word, variants in lexicon.items()
        if not is_tag(word) and set(variants[0]).isdisjoint(SPECIAL_PHONES)
    ]
    if not words:
        raise DataError("the lexicon has no pronunciations to learn from")
    trial = words[:: max(len(words) // _TRIAL_WORDS, 5)]
    if (letters := _Reader(Source())).accuracy(lexicon, trial) >= _GOOD_ENOUGH:
        return letters
    source = source_for(language or guess_vocabulary_language(words))
    listed = list(source.look_up(trial)) if source.name != Source.name else []
    if not listed:
        return _learn(Source(), lexicon, words)
    best = _Reader(source)
    score, aside = best.accuracy(lexicon, listed), set(trial)
    # A lexicon that nearly agrees with the source may still have one habit of its own.
    for rival, enough, most in (source, _SAME, _MOST_TRANSLATED), (Source(), _GOOD_ENOUGH, None):
        if score < enough:
            examples = words[:: -(-len(words) // (most or len(words)))]
            tried = _learn(rival, lexicon, [word for word in examples if word not in aside])
            if (found := tried.accuracy(lexicon, listed)) > score or not score:
                best, score = _learn(rival, lexicon, examples), max(found, 1e-9)
    return best


def _learn(source: Source, lexicon: Lexicon, words: list[str]) -> _Reader:
    found = source.look_up(words)
    # Where there are variants, nothing says which goes with which.
    sure = [word for word, variants in found.items() if len(variants) == len(lexicon[word]) == 1]
    pairs = [(found[w][0], lexicon[w][0]) for w in (sure if 2 * len(sure) > len(found) else found)]
    return _Reader(source, Rules(pairs, 6 if source.name == Source.name else 3) if pairs else None)
