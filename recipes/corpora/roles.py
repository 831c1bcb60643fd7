"""Which set a folder, a file or a row belongs to, by its name."""

import re
from pathlib import Path

ROLES = {
    "train": {"train", "training"},
    "dev": {"dev", "devel", "development", "valid", "validation", "val"},
    "test": {"test", "testing", "eval", "evaluation"},
}


def role_of_word(word: str) -> str | None:
    return next((role for role, names in ROLES.items() if word.lower() in names), None)


def role_of_folder(name: str) -> str | None:
    """A folder begins with its role, as dev-clean does."""
    return role_of_word(next(iter(re.findall(r"[a-z]+", name.lower())), ""))


def role_of_file(path: Path) -> str | None:
    """A list may have its role anywhere, as in cuts_dev-clean.jsonl.gz. The last one counts."""
    roles = [
        role for word in re.findall(r"[a-z]+", path.name.lower()) if (role := role_of_word(word))
    ]
    return roles[-1] if roles else None


def plainest(paths: list[Path], role: str) -> list[Path]:
    """Kaldi leaves copies such as train_2kshort beside train, so a plain name stands alone."""

    def name(path: Path) -> str:
        return (path.name if path.is_dir() else path.name.partition(".")[0]).lower()

    plain = [path for path in paths if name(path) in ROLES[role]]
    if plain and plain[0].is_file():  # train.1.jsonl and train.2.jsonl are shards of one list
        return [p for p in plain if (name(p), p.suffix) == (name(plain[0]), plain[0].suffix)]
    return plain[:1] or paths
