"""Starts the `mbrl` command, once it is sure that the packages it will import are ours.

Other distributions also install packages called `recipes`, `decoding` or `mbrl`. This module has
the name of our distribution, so it still loads when they do not.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGES = ("decoding", "hmm", "mbrl", "recipes")
_HOME = Path(__file__).resolve().parent
# Each of our packages opens with this, and a stranger's __init__.py that replaced it does not.
_SIGNATURE = b"The public names are listed in __init__.pyi"
_ADVICE = "Give mbrl-asr an environment of its own: `pipx install .`, or `python -m venv` and pip."


class _OursFirst:
    """Finds our four packages beside this file, whatever comes earlier on the path."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in _PACKAGES else None


def main() -> None:
    for package in _PACKAGES:
        ours = _HOME / package / "__init__.py"
        if not ours.is_file() or _SIGNATURE not in ours.read_bytes():
            sys.exit(
                f"error: {ours} is missing or is not ours: another distribution with a package "
                f'called "{package}" was installed over it, or removed. {_ADVICE}'
            )
        found = PathFinder.find_spec(package)
        if found and found.origin and Path(found.origin).resolve() != ours.resolve():
            print(
                f'warning: {found.origin} hides our package "{package}". This command uses ours, '
                f"but `import {package}` will not. {_ADVICE}",
                file=sys.stderr,
            )
    sys.meta_path.insert(0, _OursFirst)
    from recipes.cli.main import main as run

    run()


if __name__ == "__main__":
    main()
