"""Writes docs/api.md from the public names' docstrings: ``python -m tests.docs.api_reference``."""

import importlib
import inspect
import re
import textwrap
from dataclasses import is_dataclass
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
PACKAGES = ("decoding", "hmm", "mbrl", "recipes")
OPENING = """# API reference

The names below are public and will keep working; everything else may change. Import them from
their package, as in `from decoding import read_system`. The packages ship type annotations, which
are left out here. [The walk-throughs](walkthroughs.md) show the functions at work.

This page is made from the docstrings by `python -m tests.docs.api_reference`.
"""


class _Shown(str):
    __repr__ = str.__str__


def signature(name, function):
    def bare(parameter):
        default = parameter.default
        if isinstance(default, float):
            default = float(f"{default:.4g}")
        elif default is not parameter.empty and (is_dataclass(default) or callable(default)):
            default = _Shown(getattr(default, "__name__", f"{type(default).__name__}()"))
        return parameter.replace(annotation=parameter.empty, default=default)

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's is built in
        return name
    shown = inspect.Signature([bare(p) for p in parameters if p.name != "self"])
    return name + str(shown).replace("<factory>", "...")


def prose(thing):
    """A docstring as Markdown: argument lists become bullets, and examples become code."""
    parts = []
    for block in (inspect.getdoc(thing) or "").split("\n\n"):
        heading, _, rest = block.partition("\n")
        if block.lstrip().startswith(">>>"):
            parts.append(f"```pycon\n{textwrap.dedent(block)}\n```")
        elif heading in ("Args:", "Attributes:"):
            parts.append(
                re.sub(r"^    (\w[^:\n]*):", r"- `\1`:", rest, flags=re.M).replace(" " * 8, "  ")
            )
        else:
            parts.append(block.replace("``", "`"))
    return "\n\n".join(parts)


def members(kind):
    for name, member in vars(kind).items():
        function = getattr(member, "fget", None) or getattr(member, "func", None)
        if name.startswith("_") or not (function or inspect.isroutine(member)):
            continue
        shown = name if function else signature(name, getattr(kind, name))
        summary = " ".join(prose(function or getattr(kind, name)).split("\n\n")[0].split())
        yield f"- `.{shown}`" + f": {summary}" * bool(summary)


def entry(package, name):
    thing = getattr(package, name)
    lines = [f"### {package.__name__}.{name}"]
    if isinstance(thing, dict):
        lines.append("A table with the keys " + ", ".join(f"`{key}`" for key in thing) + ".")
    elif inspect.isclass(thing) or inspect.isroutine(thing):
        call = textwrap.fill(signature(name, thing), 96, subsequent_indent="    ")
        lines += [f"```python\n{call}\n```", prose(thing)]
        lines += ["\n".join(members(thing))] if inspect.isclass(thing) else []
    else:
        lines.append(f"`{thing!r}`")
    return "\n\n".join(filter(None, lines))


def main():
    parts = [OPENING.strip()]
    for package in map(importlib.import_module, PACKAGES):
        names = sorted(package.__all__, key=str.lower)
        links = ", ".join(f"[`{n}`](#{package.__name__}{n.lower()})" for n in names)
        parts += [f"## {package.__name__}", prose(package), links]
        parts += [entry(package, name) for name in names]
    PAGE.write_text("\n\n".join(parts) + "\n", "utf-8")


if __name__ == "__main__":
    main()
