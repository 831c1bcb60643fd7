"""Reading a command line that has nothing unusual in it, without typer's converters.

Those import pydantic, which takes a quarter of a short command's time. Any other line, and so every
mistake and every request for help, is left to typer.
"""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin

from typer.models import ArgumentInfo

_NUMBERS = {int: re.compile(r"[0-9]{1,15}"), float: re.compile(r"[0-9]{1,15}(\.[0-9]+)?")}


class _Unusual(Exception):
    """The line is for typer to read."""


class _Parameter(NamedTuple):
    name: str
    kind: Any
    many: bool
    info: Any


def read_plain_line(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """The arguments that typer would call `command` with, or None if that needs typer to say."""
    signature = inspect.signature(command)
    try:
        parameters = [_parameter(own) for own in signature.parameters.values()]
        given = _read(parameters, words)
    except _Unusual:
        return None
    found = {name: own.default for name, own in signature.parameters.items()} | given
    return None if any(value is inspect.Parameter.empty for value in found.values()) else found


def _parameter(parameter: inspect.Parameter) -> _Parameter:
    if not hasattr(parameter.annotation, "__metadata__"):
        raise _Unusual
    kind, info = get_args(parameter.annotation)[:2]
    if get_origin(kind) in (Union, UnionType):
        kind = next(own for own in get_args(kind) if own is not NoneType)
    many = get_origin(kind) is list
    if info.callback or info.envvar:
        raise _Unusual
    return _Parameter(parameter.name, get_args(kind)[0] if many else kind, many, info)


def _spellings(option: _Parameter) -> dict[str, bool]:
    """Each way to name the option, and for a flag the value that it gives."""
    # Inside `Annotated`, the first spelling lands in the place of the default.
    stated = [
        own for own in (option.info.default, *option.info.param_decls) if isinstance(own, str)
    ]
    name = option.name.replace("_", "-")
    usual = f"--{name}/--no-{name}" if option.kind is bool else f"--{name}"
    return {one: not side for own in stated or [usual] for side, one in enumerate(own.split("/"))}


def _read(parameters: Sequence[_Parameter], words: Sequence[str]) -> dict[str, Any]:
    places = [own for own in parameters if isinstance(own.info, ArgumentInfo)]
    options = {
        spelling: (own, value)
        for own in parameters
        if not isinstance(own.info, ArgumentInfo)
        for spelling, value in _spellings(own).items()
    }
    if any(own.many for own in places[:-1]):
        raise _Unusual
    given: dict[str, Any] = {}
    for word in (rest := iter(words)):
        value: Any
        if word in options:
            own, value = options[word]
            if own.kind is not bool:
                value = _converted(own, next(rest, "-"))
        elif places:
            own = places[0] if places[0].many else places.pop(0)
            value = _converted(own, word)
        else:
            raise _Unusual
        given[own.name] = [*given.get(own.name, ()), value] if own.many else value
    return given


def _converted(parameter: _Parameter, word: str) -> Any:
    kind, info = parameter.kind, parameter.info
    if not word.isascii() or not word[:1].strip("-") or word != word.strip():
        raise _Unusual
    if kind is str or (kind is Path and (os.access(word, os.R_OK) or not os.path.lexists(word))):
        return kind(word)
    if kind not in _NUMBERS or not _NUMBERS[kind].fullmatch(word):
        raise _Unusual
    number = kind(word)
    if (info.min is not None and number < info.min) or (info.max is not None and number > info.max):
        raise _Unusual
    return number
