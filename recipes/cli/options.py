"""Options that commands of several groups share."""

import inspect
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.runtime.parallel import workers

Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, help="Threads (default: one for each core).")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Encoding = Annotated[
    str | None, typer.Option(help="Encoding of text files that are not UTF-8, such as gbk.")
]
_Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Do the work on this dask scheduler's workers."),
]


def with_scheduler(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that has ``--jobs`` the option ``--scheduler`` too."""
    signature = inspect.signature(command, eval_str=True)
    if "jobs" not in signature.parameters:
        return command

    @wraps(command)
    def run(*, scheduler: str | None = None, **arguments: Any) -> None:
        if scheduler is None:
            return command(**arguments)
        with (
            workers(arguments["jobs"], scheduler=scheduler),
            _temporary_files_beside(arguments.get("output")),
        ):
            return command(**arguments)

    parameters = list(signature.parameters.values())
    jobs = signature.parameters["jobs"]
    added = jobs.replace(name="scheduler", annotation=_Scheduler, default=None)
    parameters.insert(parameters.index(jobs) + 1, added)
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextmanager
def _temporary_files_beside(output: Path | None) -> Iterator[None]:
    """Workers share the output's folder with us, but seldom the system's temporary folder."""
    if output is None or (output.exists() and not output.is_file()):
        yield
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    usual, tempfile.tempdir = tempfile.tempdir, str(output.parent.absolute())
    try:
        yield
    finally:
        tempfile.tempdir = usual
