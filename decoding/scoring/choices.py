"""NIST's notation for alternatives in a transcript: ``{ a / b c / @ }`` and ``(optional)``."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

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
    """Read the notation. Braces and slashes count only where they stand alone."""
    open_choices: list[list[list[Token]]] = [[[]]]
    for word in words:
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


def first_choice(tokens: Iterable[Token]) -> tuple[str, ...]:
    """The plain words, taking the first option of each choice."""
    words: list[str] = []
    for token in tokens:
        words += [token] if isinstance(token, str) else first_choice(token.options[0])
    return tuple(words)


def rewrite(
    tokens: Iterable[Token], change: Callable[[Sequence[str]], Iterable[str]]
) -> tuple[Token, ...]:
    """Apply `change` to each run of plain words, inside choices too."""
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
