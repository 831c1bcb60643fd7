"""The quick reader of command lines agrees with typer on every line that it takes."""

import inspect
import random

import pytest
import typer

from recipes.cli import main
from recipes.cli.plain_line import _parameter, _spellings, read_plain_line

VALUES = ["a.txt", "1", "0", "2.5", "007", "x y", "1,2", "-1", "", "1e3", ".", "--", "--help", "é"]


@pytest.mark.parametrize("name", main._COMMANDS)
def test_a_plain_line_means_what_it_does_to_typer(name):
    command, seen, rng = main._prepared(main._COMMANDS[name]), [], random.Random(name)

    def record(**arguments):
        seen.append(arguments)

    record.__signature__ = inspect.signature(command)
    record.__annotations__ = command.__annotations__
    application = typer.Typer(add_completion=False)
    application.command()(record)
    parse = typer.main.get_command(application).main

    def words_for(parameter):
        own, value = _parameter(parameter), rng.choice(VALUES[: rng.choice([2, 2, 2, 14])])
        if isinstance(own.info, typer.models.ArgumentInfo):
            return [value] * rng.choice([1, 1, 2])
        return [rng.choice(list(_spellings(own))), value][: 1 if own.kind is bool else 2]

    parameters = list(record.__signature__.parameters.values())
    for _ in range(150):
        chosen = [p for p in parameters if p.default is p.empty and rng.random() < 0.95]
        chosen += rng.choices(parameters, k=rng.randrange(4))
        words = [word for p in rng.sample(chosen, len(chosen)) for word in words_for(p)]
        if (found := read_plain_line(command, words)) is not None:
            parse(words, standalone_mode=False)
            assert repr(sorted(found.items())) == repr(sorted(seen[-1].items())), words
    assert len(seen) > 10
