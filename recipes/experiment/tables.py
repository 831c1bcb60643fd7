"""Turning TOML tables into settings dataclasses, with messages that name the key."""

import dataclasses
import difflib
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from decoding.runtime.errors import DataError, UsageError

_Settings = TypeVar("_Settings")
_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it. Tables merge, and `false` removes a table."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(base.get(key), dict) and value is False:
            del result[key]
        elif isinstance(base.get(key), dict) and isinstance(value, dict):
            result[key] = merged(base[key], value)
        else:
            result[key] = value
    return result


def settings_from(kind: type[_Settings], table: object, place: str) -> _Settings:
    """Build a dataclass from a table, checking each key's name and type."""
    prefix, place = place + (" " if place.endswith(":") else "."), place.rstrip(":")
    if not isinstance(table, dict):
        raise DataError(f"{place}: expected a table, found {table!r}")
    hints = get_type_hints(kind)
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in sorted(table.keys() - fields.keys()):
        close = difflib.get_close_matches(key, fields, 1)
        hint = f'did you mean "{close[0]}"?' if close else f"expected one of {', '.join(fields)}"
        raise DataError(f'{place}: unknown setting "{key}"; {hint}')
    for key, field in fields.items():
        if key not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise DataError(f'{place}: "{key}" is missing')
    values = {key: _value(hints[key], value, prefix + key) for key, value in table.items()}
    try:
        return kind(**values)
    except UsageError as error:
        raise DataError(f"{place}: {error}") from None


def _value(hint: Any, value: Any, place: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):
        return _value(next(a for a in arguments if a is not NoneType), value, place)
    if dataclasses.is_dataclass(hint):
        return settings_from(hint, value, place)  # type: ignore[arg-type]
    if hint is Any:
        return value
    if origin is Literal:
        expected, fits = f"one of {', '.join(arguments)}", value in arguments
    elif origin is tuple:
        if isinstance(value, list):
            return tuple(_value(arguments[0], v, f"{place}[{i + 1}]") for i, v in enumerate(value))
        expected, fits = "a list", False
    elif origin is dict:
        if isinstance(value, dict):
            return {key: _value(arguments[1], v, f"{place}.{key}") for key, v in value.items()}
        expected, fits = "a table", False
    elif type(value) is int and abs(value) >= 2**63:  # past TOML's own limit, and any kernel's
        expected, fits = f"{_NAMES[hint]} that fits in 64 bits", False
    else:
        value = float(value) if hint is float and type(value) is int else value
        expected, fits = _NAMES[hint], type(value) is hint
    if not fits:
        raise DataError(f"{place}: expected {expected}, found {value!r}")
    return value
