"""Giving a finished ensemble's systems new words, with no training."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from decoding.runtime.errors import DataError, UsageError, name_some
from decoding.systems.settings import Settings
from decoding.text.normalizer import plain_pieces, rewrite_named
from decoding.text.units import has_unspaced_script, split_characters
from hmm.language.additions import add_words
from hmm.language.forms import Tokenizer
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.language.pronouncing.languages import NO_LANGUAGE
from mbrl.ensemble.text_form import TextForm
from mbrl.systems.gmm import GmmSystem
from mbrl.systems.system import System

Pronunciations = Mapping[str, Sequence[Sequence[str]]]


def with_words(
    systems: Mapping[str, System],
    text: TextForm,
    words: Iterable[str] | Pronunciations,
    probability: float | None,
) -> dict[str, System]:
    """The systems, each with a lexicon and an LM that have `words`. Those shared stay shared."""
    if isinstance(words, str):
        raise UsageError("words must be a list of words, not a string")
    words = words if isinstance(words, Mapping) else list(words)
    pairs: dict[tuple[int, int], tuple[Lexicon, LanguageModel]] = {}
    changed = dict(systems)
    for name, system in systems.items():
        if isinstance(system, GmmSystem):  # any other has no lexicon to limit it
            if (key := (id(system.lexicon), id(system.lm))) not in pairs:
                pairs[key] = add_words(
                    system.lexicon,
                    system.lm,
                    _spelled(words, text, system.lexicon),
                    language=None if text.language == NO_LANGUAGE else text.language,
                    phones=system.model.phones,
                    probability=probability,
                )
            changed[name] = replace(system, lexicon=pairs[key][0], lm=pairs[key][1])
    if not pairs:
        raise DataError("none of the ensemble's systems has a lexicon to add words to")
    return changed


def with_vocabularies(
    combiner: Settings, before: Mapping[str, System], after: Mapping[str, System]
) -> Settings:
    """A learned combiner discounts a system's vote against a word that it could not have said."""
    model = combiner.parameters.get("model", {})
    if not any(lists := model.get("evidence", {}).get("vocabularies", ())):
        return combiner
    rewrite, wider = rewrite_named(combiner.spelling), []
    for name, listed in zip(combiner.names, lists, strict=True):
        new = set(after[name].vocabulary or ()).difference(before[name].vocabulary or ())
        pieces = (p for word in new for p in plain_pieces([word], rewrite, combiner.unit)[0])
        wider.append(listed and " ".join(sorted({*listed.split(), *pieces})))
    model = {**model, "evidence": {**model["evidence"], "vocabularies": wider}}
    return replace(combiner, parameters={**combiner.parameters, "model": model})


def _spelled(
    words: Sequence[str] | Pronunciations, text: TextForm, lexicon: Lexicon
) -> Sequence[str] | Pronunciations:
    """The words as the training text would have had them."""
    tokenizer = Tokenizer(text.language or NO_LANGUAGE, text.spelling)
    pieces = {word: tokenizer(word.split()) for word in words}
    longer = any(len(word) > 1 and has_unspaced_script([word]) for word in lexicon)
    if text.unit == "char" and not longer:
        pieces = {word: split_characters(own) for word, own in pieces.items()}
    if not isinstance(words, Mapping):
        return [piece for own in pieces.values() for piece in own]
    if parted := [word for word, own in pieces.items() if words[word] and len(own) != 1]:
        raise DataError(
            "the ensemble does not spell these as one word each, so give phones for their parts: "
            + name_some([f"{word} ({' '.join(pieces[word])})" for word in parted])
        )
    entries: dict[str, list[Sequence[str]]] = {}
    for word, own in pieces.items():
        for piece in own:
            entries.setdefault(piece, []).extend(words[word])
    return entries
