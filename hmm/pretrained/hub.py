"""Finding a pretrained model's files, by its name on the Hugging Face hub or by its folder.

Only JSON, text and safetensors are fetched or read, so a model cannot run code of its own.
"""

import hashlib
import json
import logging
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from decoding.runtime.errors import DataError, UsageError

_log = logging.getLogger(__name__)

#: The files that make a model. Other precisions (model.fp32-*.safetensors) are left out.
FILES = ("*.json", "merges.txt", "model.safetensors", "model-*.safetensors")
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@[\w./-]+)?")


@dataclass(frozen=True)
class Checkpoint:
    """A model's files.

    Attributes:
        name: The hub's name, or the absolute path of a folder.
        revision: The hub's commit, or for a folder ``sha256:`` and a digest of its weights.
    """

    name: str
    revision: str
    folder: Path

    @property
    def local(self) -> bool:
        return self.revision.startswith("sha256:")

    def settings(self, file: str = "config.json") -> dict[str, Any]:
        """One of its JSON files."""
        try:
            found = json.loads((self.folder / file).read_bytes())
        except (OSError, ValueError) as error:
            raise DataError(f"{self.name}: {file} cannot be read ({error})") from None
        if not isinstance(found, dict):
            raise DataError(f"{self.name}: {file} is not a JSON object")
        return found


def names_model(name: str) -> bool:
    """Whether `name` is a model's folder, or is no file and has the form of a hub's name."""
    path = Path(name)
    if path.exists():
        return (path / "config.json").is_file()
    return bool(_HUB_NAME.fullmatch(name)) and not Path(name.partition("/")[0]).is_dir()


def require_extra(name: str) -> None:
    if absent := [package for package in ("torch", "transformers") if not find_spec(package)]:
        raise UsageError(
            f"{name}: a pretrained model needs {' and '.join(absent)}; install the extra "
            "`neural`, with pip install '.[neural]' in the project's folder"
        )


def find_checkpoint(name: str, revision: str | None = None) -> Checkpoint:
    """Locate a model, downloading it if need be. `name` may end in ``@revision``."""
    require_extra(name)
    if Path(name).is_dir():
        found = _in_folder(Path(name).resolve())
        if revision not in (None, found.revision):
            raise DataError(f"{name}: these are not the weights that were recorded ({revision})")
        return found
    if not _HUB_NAME.fullmatch(name) or (revision or "").startswith("sha256:"):
        raise DataError(
            f"{name}: no such folder; give a model's folder, or its name on the Hugging Face "
            "hub, such as openai/whisper-tiny"
        )
    name, _, wanted = name.partition("@")
    folder = _download(name, revision or wanted or None)
    _weights(name, folder)
    return Checkpoint(name, folder.name, folder)


def _in_folder(folder: Path) -> Checkpoint:
    digest = hashlib.sha256()
    for path in _weights(str(folder), folder):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return Checkpoint(str(folder), f"sha256:{digest.hexdigest()[:40]}", folder)


def _weights(name: str, folder: Path) -> list[Path]:
    if not (folder / "config.json").is_file():
        raise DataError(f"{name}: has no config.json, so it is not a model of transformers")
    if not (found := sorted(path for pattern in FILES[2:] for path in folder.glob(pattern))):
        raise DataError(
            f"{name}: has no model.safetensors. Other weights are pickles, which can run code, "
            "and are never loaded. If you trust the model, load it with transformers, call "
            "save_pretrained(FOLDER) on it and its processor, and pass FOLDER"
        )
    return found


def _download(name: str, revision: str | None) -> Path:
    from huggingface_hub import snapshot_download
    from huggingface_hub.utils import tqdm

    class Silent(tqdm):
        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **{**options, "disable": True})

    def snapshot(cached: bool) -> Path:
        patterns = list(FILES)
        return Path(
            snapshot_download(
                name,
                revision=revision,
                allow_patterns=patterns,
                local_files_only=cached,
                tqdm_class=Silent,
            )
        )

    # The client's errors, and those of its HTTP library, have no common base.
    try:
        _weights(name, folder := snapshot(cached=True))
        if folder.name == revision:  # a commit never changes, so the hub is not asked
            return folder
    except Exception:
        _log.info("Downloading %s", name)
    try:
        return snapshot(cached=False)
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise DataError(
            f"{name}: cannot be had from the Hugging Face hub ({cause}). Check the name and the "
            "network, set HF_TOKEN for a private model, or pass a folder that holds the model"
        ) from None
