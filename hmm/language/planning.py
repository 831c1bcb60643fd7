"""The lexicon and the language models for a corpus, from its text and whatever it came with."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse
from typing import Any

from hmm.language.common_words import common_words, word_list_lm
from hmm.language.completing import complete_lexicon, in_case_of, make_lexicon
from hmm.language.editing import add_unigrams
from hmm.language.forms import Tokenizer
from hmm.language.kneser_ney import estimate_lm
from hmm.language.lexicon import Lexicon
from hmm.language.mixing import measure_lm, mix_lms, mixing_weights
from hmm.language.ngram import LanguageModel
from hmm.language.pronouncing.languages import source_for
from hmm.language.pronouncing.source import letters_of
from hmm.language.pruning import prune_lm
from hmm.language.text import HeldOut, Sentence, is_tag

_log = logging.getLogger(__name__)

#: A vocabulary that lacks less of dev's words than this is taken to be closed.
_OPEN_SHARE = 0.005
_MOST_WORDS = 60_000
_UNSEEN_MASS = 0.05
_MORE_COMMON_WORDS = 80_000
_OWN = "training text"


@dataclass(frozen=True, kw_only=True)
class LanguagePlan:
    """What to make. A recipe's ``[corpus]`` table has the same settings."""

    letters: bool = False
    complete: bool = True
    common_words: bool | None = None
    mix: bool = False
    order: int = 3
    size: int = 2_000_000
    shared_sentences: bool = False
    rare_words: bool = False


@dataclass(frozen=True)
class MadeLanguage:
    """`training_lm` has `lm`'s words, but knows nothing of the training sentences' word order."""

    lexicon: Lexicon
    lm: LanguageModel
    training_lm: LanguageModel
    facts: dict[str, Any]


def make_language(
    texts: Mapping[str, Sequence[Sentence]],
    tokenizer: Tokenizer,
    plan: LanguagePlan,
    *,
    lexicon: Lexicon | None = None,
    lm: LanguageModel | None = None,
    more_text: Iterable[Sentence] | None = None,
) -> MadeLanguage:
    """Make what is not given. `texts` has train, dev and test. All text is tokenised already.

    Dev only chooses between models and weighs them. Test is only kept out.
    """
    train, dev = (list(_spoken(texts[role])) for role in ("train", "dev"))
    secret = [] if plan.shared_sentences else [*dev, *_spoken(texts["test"])]
    words = sorted({word for sentence in train for word in sentence})
    parts = {"given": lm} if lm else {}
    held = HeldOut(secret)
    if lm is None or plan.mix:
        parts[_OWN] = _own_model(list(held.filter(train)), dev, words, plan)
        _report_shared(held.dropped, len(train))
    if more_text is not None:
        others = HeldOut([*secret, *train])
        found = estimate_lm(others.filter(_spoken(more_text)), plan.order, max_words=_MOST_WORDS)
        parts["more text"] = prune_lm(found, plan.size)
        if others.dropped:
            _log.info("%d lines of the LM's text are in the corpus, and left out", others.dropped)

    is_made = lexicon is None
    if lexicon is None:
        # The training words settle the phones, so that no word needs one that is never trained.
        lexicon = make_lexicon(words, tokenizer.language, letters=plan.letters)
    known = {word for part in parts.values() for word in part.vocabulary}
    # Whoever lists a word in a lexicon, and gives no LM, means it to be recognised.
    listed = not (is_made or lm) and len(lexicon) <= _MOST_WORDS
    unseen = {*(words if plan.complete else ()), *(lexicon if listed else ())} - known
    known |= unseen
    if _wants_common_words(known, dev, tokenizer, plan) and (
        common := _common(words, known, tokenizer)
    ):
        if plan.rare_words and _is_open(known.union(common), dev):
            common = _common(words, known, tokenizer, _MORE_COMMON_WORDS)
        parts["common words"] = word_list_lm(common, tokenizer.lm_unit)
        known.update(parts["common words"].vocabulary)
    given = len(lexicon) * (not is_made)
    if is_made or plan.complete:
        wanted = known.difference(words) if is_made else known.union(words)
        lexicon = complete_lexicon(lexicon, sorted(wanted), tokenizer.language)

    weights = mixing_weights(list(parts.values()), dev)
    # A word that no part has is, as far as anyone can tell, as rare as any in the training text.
    rare = min(1 / sum(map(len, train)), _UNSEEN_MASS / max(len(unseen), 1))
    lacking = dict.fromkeys(sorted(filterfalse(is_tag, unseen)), rare)
    mixed = blind = add_unigrams(mix_lms(list(parts.values()), weights), lacking)
    if _OWN in parts:
        models = list((parts | {_OWN: estimate_lm(train, 1)}).values())
        blind = add_unigrams(mix_lms(models, mixing_weights(models, dev)), lacking)
    fit = measure_lm(mixed, dev)
    facts = {
        "lexicon_words": len(lexicon),
        "lexicon_words_added": len(lexicon) - given,
        "phones": len(lexicon.phones),
        "ngrams": [len(ngrams.scores) for ngrams in mixed.orders],
        "weights": {name: round(weight, 3) for name, weight in zip(parts, weights, strict=True)},
        "sentences_left_out": held.dropped,
        "dev_perplexity": round(fit.perplexity, 1),
        "dev_unknown_share": fit.unknown / fit.words,
    }
    return MadeLanguage(lexicon, mixed, blind, facts)


def _spoken(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    return filter(None, (tuple(filterfalse(is_tag, words)) for words in sentences))


def _own_model(
    sentences: list[Sentence], dev: list[Sentence], words: list[str], plan: LanguagePlan
) -> LanguageModel:
    """Where speakers read the same prompts, the repeats say nothing of the language."""
    once = list(dict.fromkeys(sentences))
    texts = [sentences, once] if len(once) < len(sentences) else [sentences]
    models = [estimate_lm(text, plan.order, vocabulary=words) for text in texts]
    return prune_lm(min(models, key=lambda model: measure_lm(model, dev).perplexity), plan.size)


def _report_shared(dropped: int, total: int) -> None:
    if dropped:
        advice = (
            "; if nothing else is ever said, set shared_sentences = true in the recipe's [corpus]"
        )
        _log.warning(
            "%d of %d training sentences are also in dev or test, and so are kept out of the LM%s",
            dropped,
            total,
            advice * (5 * dropped > total),
        )


def _wants_common_words(
    known: set[str], dev: list[Sentence], tokenizer: Tokenizer, plan: LanguagePlan
) -> bool:
    if plan.common_words is not None or not plan.complete:
        return bool(plan.common_words)
    return _is_open(known, dev) or tokenizer.lm_unit == "char"


def _is_open(known: set[str], dev: list[Sentence]) -> bool:
    unknown = sum(word not in known for sentence in dev for word in sentence)
    return unknown > _OPEN_SHARE * sum(map(len, dev))


def _common(
    words: list[str], known: set[str], tokenizer: Tokenizer, count: int = 0
) -> dict[str, float]:
    """The language's common words in the corpus's spelling, without foreign words and debris."""
    listed = common_words(tokenizer.language, tokenizer.lm_unit, count)
    if tokenizer.lm_unit == "char":
        scripts = Counter(_script(word[0]) for word in words)
        used = {script for script, count in scripts.items() if count > 0.02 * len(words)}
        return {w: share for w, share in listed.items() if used.issuperset(map(_script, w))}
    if tokenizer.language.startswith("en"):
        listed = {word: listed[word] for word in source_for("en").look_up(listed)}
    elif tokenizer.unit == "word":
        alphabet = {letter for word in words for letter in letters_of(word)}
        listed = {w: share for w, share in listed.items() if alphabet.issuperset(letters_of(w))}
    forms = tokenizer.forms(listed) | {w.casefold(): w for w in known if w.casefold() != w.lower()}
    common: dict[str, float] = {}
    spelled = in_case_of(known, [forms.get(word, word) for word in listed])
    for word, share in zip(spelled, listed.values(), strict=True):
        common[word] = common.get(word, 0) + share
    return common


@cache
def _script(character: str) -> str:
    return unicodedata.name(character, "").partition(" ")[0]
