"""What a kernel's machine code was made from, so that stale code is never run."""

import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


@cache
def ingredients(function: Callable[..., Any]) -> int:
    """A checksum of a kernel's file, and of the kernels, modules and constants that it names."""
    parts: list[object] = [checksum(function.__code__.co_filename)]
    for name in sorted(set(_names(function.__code__))):
        value = function.__globals__.get(name)
        if isinstance(value, int | float | str | tuple):
            parts.append(value)
        elif isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] not in ("math", "numpy"):
                parts.append(_of_module(value))
        else:
            inner = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if isinstance(inner, FunctionType) and inner is not function:
                parts.append(ingredients(inner))
    return zlib.crc32(repr(parts).encode())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _of_module(module: ModuleType) -> list[int]:
    """A package stands for the files that lie directly in it."""
    own = vars(module)  # as a lazy module may import something for any name that it lacks
    files = sorted(file for folder in own.get("__path__", ()) for file in Path(folder).glob("*.py"))
    return [checksum(str(file)) for file in files or [own.get("__file__", "")]]


@cache
def checksum(path: str) -> int:
    """Of a file's content, or 0 if there is none."""
    try:
        return zlib.crc32(Path(path).read_bytes())
    except OSError:  # typed at a prompt, or inside an archive
        return 0
