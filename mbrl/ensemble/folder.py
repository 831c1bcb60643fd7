"""An ensemble on disk: one folder of plain data, with no path outside itself.

``ensemble.json`` lists the systems in the order in which they run, and a checksum for each other
file. ``combiner.json`` is a file of parameters, as `mbrl tune` writes.
"""

import hashlib
import json
import secrets
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from decoding.formats.source import parse_json
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import read_text, write_text
from decoding.runtime.hdf5 import check_version
from decoding.runtime.lazy import Lazy
from decoding.systems.settings import Settings
from mbrl.ensemble.text_form import TextForm
from mbrl.learning.tuning import check_settings
from mbrl.systems.files import FolderReader, FolderWriter
from mbrl.systems.system import System

KIND, FORMAT_VERSION = "ensemble", 1
MANIFEST = "ensemble.json"

#: What makes a system of each kind from the data that its `save` returned.
LOADERS: dict[str, Callable[[Mapping[str, Any], FolderReader], System]] = {
    "gmm": Lazy("mbrl.systems.gmm", "load_gmm"),
    "guided": Lazy("mbrl.systems.guided", "load_guided"),
    "output": Lazy("mbrl.systems.output", "load_output"),
    "pretrained": Lazy("mbrl.systems.pretrained", "load_pretrained"),
}


def write_folder(
    folder: Path, systems: Mapping[str, System], combiner: Settings, text: TextForm
) -> None:
    """Write the folder, all or nothing. It may replace an ensemble, but no other files."""
    folder = folder.resolve()
    check_replaceable(folder)
    new, old = (folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.part") for _ in range(2))
    try:
        files = FolderWriter(new)
        manifest = {
            "mbrl_kind": KIND,
            "format_version": FORMAT_VERSION,
            "text": asdict(text),
            "systems": [{"name": name, **own.save(files)} for name, own in systems.items()],
            "combiner": files.add("combiner.json", combiner, lambda path, own: own.save(path)),
            "files": files.checksums,
        }
        manifest["checksum"] = _checksum(manifest)
        write_text(new / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)


def read_folder(folder: Path) -> tuple[dict[str, System], Settings, TextForm]:
    """The reverse of `write_folder`. Every error names the file at fault."""
    path = folder if folder.name == MANIFEST and folder.is_file() else folder / MANIFEST
    if not path.is_file():
        inner = folder / "ensemble"
        hint = f"did you mean {inner}?" if (inner / MANIFEST).is_file() else "`mbrl run` makes one"
        raise DataError(f"{path}: no such file, so {folder} is not an ensemble; {hint}")
    stored = parse_json(read_text(path), str(path))
    if not isinstance(stored, dict) or stored.get("mbrl_kind") != KIND:
        raise DataError(f"{path}: does not describe an ensemble")
    check_version(path, stored.get("format_version"), FORMAT_VERSION)
    if stored.pop("checksum", None) != _checksum(stored):
        raise DataError(f"{path}: damaged or changed, as it does not fit its own checksum")
    try:
        files, systems = FolderReader(path, dict(stored["files"])), {}
        for own in stored["systems"]:
            if own["kind"] not in LOADERS:
                raise DataError(
                    f'{path}: this release has no "{own["kind"]}" systems; upgrade mbrl'
                )
            systems[str(own["name"])] = LOADERS[own["kind"]](own, files)
        combiner = files.read(stored["combiner"], _read_combiner)
        check_order(systems, combiner)
        return systems, combiner, TextForm(**stored["text"])
    except DataError:
        raise
    except KeyError as error:
        raise DataError(f"{path}: damaged: {error} is missing") from None
    except (TypeError, ValueError, UsageError) as error:
        raise DataError(f"{path}: damaged: {error}") from None


def check_replaceable(folder: Path) -> None:
    """Refuse a place where saving an ensemble would lose other files."""
    if folder.exists() and (not folder.is_dir() or _others_in(folder)):
        raise UsageError(f"{folder}: holds files that are not an ensemble's; move them elsewhere")


def check_order(systems: Mapping[str, System], combiner: Settings) -> None:
    """Refuse systems that cannot be run in their order, or a combiner of others."""
    before: set[str] = set()
    for name, system in systems.items():
        for needed in sorted(set(system.needs) - before):
            raise UsageError(f"the system {name} needs {needed}, which does not come before it")
        before.add(name)
    if not combiner.names or not before.issuperset(combiner.names):
        raise UsageError(f"the combiner's names must be among the systems {', '.join(systems)}")


def _read_combiner(path: Path) -> Settings:
    settings = Settings.load(path)
    try:
        check_settings(settings)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    return settings


def _checksum(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _others_in(folder: Path) -> bool:
    """Whether the folder has a file that is not an ensemble's, and so would be lost."""
    found = {p.relative_to(folder).as_posix() for p in folder.rglob("[!.]*") if not p.is_dir()}
    try:
        own = {MANIFEST, *json.loads((folder / MANIFEST).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        own = set()
    return not found <= own
