"""Options that commands of several groups share."""

from typing import Annotated

import typer

Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, help="Threads (default: one for each core).")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Encoding = Annotated[
    str | None, typer.Option(help="Encoding of text files that are not UTF-8, such as gbk.")
]
