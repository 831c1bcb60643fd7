"""A program written against a release keeps working: its stored list is held against the code."""

import json
from pathlib import Path

import pytest

from tests.released.surface import describe, find, surface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(old, new):
    """Why a call that suited the parameters `old` might not suit `new`."""
    now = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and (place >= len(new) or new[place][:2] != [name, kind]):
            yield f"{name} has moved"
        elif default not in ("required", now[name][1]):
            yield f"the default of {name} has changed"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_each_kind_of_broken_call_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(broken_calls([a], [a, b]))
    for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", "required"]]):
        assert list(broken_calls([a, b], new))


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_parameters(release):
    faults = []
    for name, old in RELEASES[release]["names"].items():
        new = describe(find(name))
        calls = [(name, old.get("parameters"), new.get("parameters"))]
        for member, own in old.get("members", {}).items():
            if member not in new["members"]:
                faults.append(f"{name}.{member} is gone")
            else:
                calls.append((f"{name}.{member}", own, new["members"][member]))
        faults += [f"{n}: {why}" for n, a, b in calls for why in broken_calls(a or [], b or [])]
    assert not faults


@pytest.mark.parametrize("release", RELEASES)
def test_commands_methods_and_recipes(release):
    old, new = RELEASES[release], surface()
    assert set(old["recipes"]) <= set(new["recipes"])
    for method, names in old["methods"].items():
        assert set(names) <= set(new["methods"][method])
    for name, was in old["commands"].items():
        now = new["commands"][name]
        assert len(was["arguments"]) == len(now["arguments"]), name
        for (needed, count), (needs, takes) in zip(was["arguments"], now["arguments"], strict=True):
            assert needed >= needs and takes in (count, -1), name
        for flag, own in was["options"].items():
            found = now["options"][flag]
            assert found["flag"] == own["flag"] and found["multiple"] >= own["multiple"], flag
        required = {flag for flag, own in now["options"].items() if own["required"]}
        assert required <= {flag for flag, own in was["options"].items() if own["required"]}, name
