"""Naming a function in a table without importing its module, to keep start-up short."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

_imported = cache(import_module)


@dataclass(frozen=True, slots=True)
class Lazy:
    """Stands for the function `name` of `module`, which is imported at the first call."""

    module: str
    name: str

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function: Callable[..., Any] = getattr(_imported(self.module), self.name)
        return function(*arguments, **options)
