"""NIST's notation for alternatives in a transcript: ``{ a / b c / @ }`` and ``(optional)``."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import cast

from decoding.runtime.errors import DataError
from decoding.text.hypothesis import Hypothesis

DEEPEST_CHOICE = 20


@dataclass(frozen=True, slots=True)
class Choice:
    """Word sequences of which any one is right.

    A `forgiven` choice has one option, whose omission counts as a correct word, as in sclite.
    """

    options: tuple[tuple["str | Choice", ...], ...]
    forgiven: bool = False


Token = str | Choice


def parse_choices(words: Sequence[str]) -> tuple[Token, ...]:
    """Read the notation. Braces that touch a word count only if they close around a slash."""
    open_choices: list[list[list[Token]]] = [[[]]]
    for word in _spaced(words):
        inside = len(open_choices) > 1
        if word == "{":
            if len(open_choices) > DEEPEST_CHOICE:
                raise DataError(f"choices are nested deeper than the limit of {DEEPEST_CHOICE}")
            open_choices.append([[]])
        elif word == "/" and inside:
            open_choices[-1].append([])
        elif word == "}" and inside:
            options = tuple(map(tuple, open_choices.pop()))
            open_choices[-1][-1].append(Choice(options))
        elif len(word) > 2 and word[0] == "(" and word[-1] == ")":
            open_choices[-1][-1].append(Choice(((word[1:-1],),), forgiven=True))
        elif word != "@" or not inside:
            open_choices[-1][-1].append(word)
    if len(open_choices) > 1:
        raise DataError('a "{" is never closed')
    return tuple(open_choices[0][0])


def _spaced(words: Sequence[str]) -> Sequence[str]:
    """Set the braces and slashes of "{it's / it is}" and "{a/b}" apart, as sclite reads them."""
    text = " ".join(words)
    if "{" not in text:
        return words
    characters, opened = list(text), list[list[int]]()
    for sign in re.finditer("[{/}]", text):
        if sign[0] == "{":
            opened.append([])
        if opened:
            opened[-1].append(sign.start())
            if sign[0] == "}" and len(places := opened.pop()) > 2:
                for place in places:
                    characters[place] = f" {text[place]} "
    return "".join(characters).split()


def is_plain(tokens: Iterable[Token]) -> bool:
    """Whether there are only words, and no choices."""
    return Choice not in map(type, tokens)


def first_choice(tokens: Iterable[Token]) -> tuple[str, ...]:
    """The plain words, taking the first option of each choice."""
    if is_plain(tokens := tuple(tokens)):
        return cast("tuple[str, ...]", tokens)
    words: list[str] = []
    for token in tokens:
        words += [token] if isinstance(token, str) else first_choice(token.options[0])
    return tuple(words)


def rewrite(
    tokens: Sequence[Token], change: Callable[[Sequence[str]], Iterable[str]]
) -> tuple[Token, ...]:
    """Apply `change` to each run of plain words, inside choices too."""
    if is_plain(tokens):
        return tuple(change(cast("Sequence[str]", tokens)))
    result: list[Token] = []
    run: list[str] = []
    for token in tokens:
        if isinstance(token, str):
            run.append(token)
            continue
        result += change(run)
        options, run = tuple(rewrite(option, change) for option in token.options), []
        if token.forgiven:
            result += [Choice(((word,),), forgiven=True) for word in options[0]]
        else:
            result.append(Choice(options))
    return (*result, *change(run))


@dataclass(frozen=True, slots=True)
class HypothesisWithChoices(Hypothesis):
    """The first of each set of alternatives, and for scoring, all of them with their times."""

    choices: tuple[tuple[str | Choice, float, float], ...] = ()
