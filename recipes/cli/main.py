"""The entry point: gathers the commands and turns users' mistakes into messages and exit codes."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.parallel import tracking
from recipes.cli import (
    acoustics,
    analysis,
    experiments,
    features,
    language,
    new_words,
    transcribing,
    transcripts,
)
from recipes.cli.groups import with_groups
from recipes.cli.options import with_scheduler
from recipes.cli.plain_line import read_plain_line
from recipes.cli.progress import close_bar, track
from recipes.cli.stopping import stopping_promptly

_GROUPS = (
    (
        "From speech to a transcript",
        experiments.COMMANDS + transcribing.COMMANDS + new_words.COMMANDS,
    ),
    ("Single steps", features.COMMANDS + language.COMMANDS + acoustics.COMMANDS),
    ("Any recogniser's output", transcripts.COMMANDS + analysis.COMMANDS),
)
_COMMANDS = {own.__name__.replace("_", "-"): own for _, commands in _GROUPS for own in commands}


def _print_version(asked: bool) -> None:
    if asked:
        from recipes.release import release

        print(f"mbrl {release()}")
        raise typer.Exit


def _describe(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Train speech recognisers on each other's errors, and combine them."""


def _application(asked: str | None = None) -> typer.Typer:
    """All commands, or only the one that was asked for, which starts a tenth of a second sooner."""
    application = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    application.callback()(_describe)
    for panel, commands in _GROUPS:
        for command in commands:
            if _COMMANDS.get(asked or "", command) is command:
                application.command(rich_help_panel=panel)(_prepared(command))
    return application


def _prepared(command: Callable[..., None]) -> Callable[..., None]:
    return with_scheduler(with_groups(command))


def _run(given: list[str] | None) -> None:
    words = sys.argv[1:] if given is None else given
    command = _prepared(_COMMANDS[words[0]]) if words and words[0] in _COMMANDS else None
    # On Windows, it is typer that expands wildcards.
    if (
        command
        and os.name != "nt"
        and (arguments := read_plain_line(command, words[1:])) is not None
    ):
        # typer still sees to the exit status, to Ctrl-C and to a closed pipe.
        bare = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
        bare.command(add_help_option=False)(lambda: command(**arguments))
        bare([], prog_name=f"mbrl {words[0]}")
    else:
        _application(words[0] if words else None)(given, prog_name="mbrl")


def __getattr__(name: str) -> typer.Typer:
    """`app` has all commands, and is made only for those who import it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _application()


class _Messages(logging.Handler):
    """Writes to whatever standard error is now, which a progress bar may have redirected."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _fail(message: object, status: int) -> NoReturn:
    close_bar()
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def _print_any_text() -> None:
    """Redirected output is UTF-8, like our files. A terminal gets escapes for what it lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.isatty():
        sys.stdout.reconfigure(errors="backslashreplace")
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")


def main(arguments: list[str] | None = None) -> None:
    """Run one command. Exits with 0 on success, 1 on bad data and 2 on bad usage."""
    # Our work never uses BLAS's threads, so they need not be started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Transcripts are millions of small objects with no cycles, which the collector keeps visiting.
    gc.set_threshold(100_000, 10, 10)
    # A thread that comes out of a kernel should not wait long for one that is running Python.
    sys.setswitchinterval(0.0005)
    atexit.register(gc.freeze)  # else a tenth of a second goes on collecting numba's objects
    _print_any_text()
    for package in ("decoding", "hmm", "mbrl", "recipes"):
        logger = logging.getLogger(package)
        logger.setLevel(logging.INFO)
        logger.handlers = [_Messages()]
    try:
        with stopping_promptly(), tracking(track):
            _run(arguments)
    except UsageError as error:
        _fail(error, 2)
    except DataError as error:
        _fail(error, 1)
    except MemoryError:
        _fail("out of memory; fewer --jobs need less", 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
