"""The parts that a report is made of, and how they become HTML."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the others numbers. `marked` rows stand out."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    marked: Sequence[int] = ()


@dataclass(frozen=True)
class Figure:
    """A plot, as SVG that is safe to put into the page."""

    caption: str
    svg: Markup


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()


@dataclass(frozen=True)
class Answer:
    """What the page opens with. Each of the `figures` is a value and what it is."""

    headline: str
    figures: Sequence[tuple[str, str]]
    sentences: Sequence[str]
    command: str = ""


@dataclass(frozen=True)
class Page:
    """A whole report. `utterances` is the data behind its searchable view."""

    title: str
    answer: Answer
    sections: Sequence[Section]
    utterances: dict[str, Any] = field(default_factory=dict)

    def html(self) -> str:
        """The page. Its policy lets it run its one script, and fetch nothing."""
        template, style, script = (
            files(__name__).joinpath(name).read_text("utf-8")
            for name in ("page.html", "page.css", "utterances.js")
        )
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        return environment.from_string(template).render(
            page=self, style=Markup(style), script=Markup(script), digest=digest
        )
