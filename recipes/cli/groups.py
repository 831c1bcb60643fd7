"""Groups of options that are declared once and given to several commands."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Annotated, Any, get_args, get_origin, get_type_hints


class OptionGroup:
    """The base of frozen dataclasses whose fields are typer options, each with a default.

    A command with a parameter of such a type has all its fields as options, and is handed one
    object.
    """


class Without:
    """``Annotated[Group, Without("field")]`` withholds options that mean nothing to a command."""

    def __init__(self, *names: str) -> None:
        self.names = names


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer must see it, with each group spread out into its options."""
    signature = inspect.signature(command, eval_str=True)
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[type, list[str]]] = {}
    for name, parameter in signature.parameters.items():
        kind, *marks = _unwrapped(parameter.annotation)
        own = [parameter]
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, OptionGroup):
            own = _options(kind, [name for mark in marks for name in mark.names])
            groups[name] = kind, [option.name for option in own]
        parameters += [option.replace(kind=option.KEYWORD_ONLY) for option in own]

    @wraps(command)
    def run(**arguments: Any) -> None:
        built = {
            name: kind(**{option: arguments.pop(option) for option in names})
            for name, (kind, names) in groups.items()
        }
        return command(**arguments, **built)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _unwrapped(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)


def _options(group: Any, withheld: list[str]) -> list[inspect.Parameter]:
    hints = get_type_hints(group, include_extras=True)
    return [
        inspect.Parameter(
            own.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=own.default,
            annotation=hints[own.name],
        )
        for own in fields(group)
        if own.name not in withheld
    ]
