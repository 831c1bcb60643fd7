"""Checks for the dataclasses that hold users' settings."""

import math
from typing import Literal, get_args, get_origin, get_type_hints

from decoding.runtime.errors import UsageError

_Rule = Literal["at least 0", "at least 1", "above 0", "from 0 to 1", "a finite number"]


def require(settings: object, rule: _Rule, *names: str) -> None:
    """Raise a `UsageError` that names the first setting that breaks `rule`. None always passes."""
    for name in names:
        if (value := getattr(settings, name)) is None:
            continue
        holds = {
            "at least 0": value >= 0,
            "at least 1": value >= 1,
            "above 0": value > 0,
            "from 0 to 1": 0 <= value <= 1,
        }
        if not (math.isfinite(value) and holds.get(rule, True)):
            raise UsageError(f"{name} must be {rule}, not {value}")


def require_choices(settings: object) -> None:
    """Raise a `UsageError` if a field whose type is a `Literal` holds anything else."""
    for name, kind in get_type_hints(type(settings)).items():
        if get_origin(kind) is Literal and (value := getattr(settings, name)) not in get_args(kind):
            raise UsageError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}")
