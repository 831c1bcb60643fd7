"""What a release offers to programs: names, parameters, commands and options.

Run in a release's checkout, this prints the list to store as ``tests/released/COMMIT.json``.
"""

import dataclasses
import importlib
import inspect
import json

PACKAGES = ("decoding", "hmm", "mbrl", "recipes")
#: Beyond the packages' own names, the docs import these.
DOCUMENTED = (
    "decoding.hypothesis.Hypothesis",
    "decoding.networks.pivot.confusion_network",
    "decoding.runtime.jit.kernel",
)


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    """Each one's name, kind and default. A default that is not plain data is only noted."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's are built in
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else "optional"

    return [[own.name, own.kind.name, default(own.default)] for own in found]


def describe(thing):
    if isinstance(thing, dict):
        return {"members": dict.fromkeys(thing)}
    described = {"parameters": parameters(thing)}
    if inspect.isclass(thing):
        ours = [kind for kind in thing.__mro__ if kind.__module__.startswith(PACKAGES)]
        names = {name for kind in ours for name in vars(kind) if not name.startswith("_")}
        if dataclasses.is_dataclass(thing):
            names |= {own.name for own in dataclasses.fields(thing) if own.name[0] != "_"}
        members = {name: getattr(thing, name, None) for name in sorted(names)}
        described["members"] = {
            name: parameters(member)
            if inspect.isfunction(member) or inspect.ismethod(member)
            else None
            for name, member in members.items()
        }
    return described


def commands():
    import typer

    from recipes.cli.main import app

    def options(command):
        flags = [own for own in command.params if own.param_type_name == "option"]
        return {
            "arguments": [[own.required, own.nargs] for own in command.params if own not in flags],
            "options": {
                flag: {"required": own.required, "flag": own.is_flag, "multiple": own.multiple}
                for own in flags
                for flag in (*own.opts, *own.secondary_opts)
            },
        }

    return {name: options(own) for name, own in typer.main.get_command(app).commands.items()}


def surface():
    from decoding import METHODS
    from recipes.experiment.recipe import builtin_recipes

    names = [f"{p}.{name}" for p in PACKAGES for name in importlib.import_module(p).__all__]
    return {
        "names": {name: describe(find(name)) for name in (*names, *DOCUMENTED)},
        "commands": commands(),
        "methods": {name: [p.name for p in own.parameters] for name, own in METHODS.items()},
        "recipes": builtin_recipes(),
    }


if __name__ == "__main__":
    sections = [
        f"{json.dumps(title)}: "
        + (
            "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in own.items()) + "\n}"
            if isinstance(own, dict)
            else json.dumps(own)
        )
        for title, own in surface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
