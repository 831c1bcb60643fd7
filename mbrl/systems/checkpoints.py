"""How an ensemble's folder records a pretrained model."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from decoding.runtime.errors import DataError
from hmm.features.spec import FeatureSpec
from hmm.pretrained.hub import FILES, find_checkpoint
from mbrl.systems.files import FolderReader, FolderWriter


def save_model(name: str, revision: str, files: FolderWriter) -> dict[str, Any]:
    """Record a hub's model. Copy one from a folder, as an ensemble has no path outside itself."""
    if not revision.startswith("sha256:"):
        return {"model": name, "revision": revision, "model_files": None}
    checkpoint, copies = find_checkpoint(name, revision), []
    for path in sorted({path for pattern in FILES for path in checkpoint.folder.glob(pattern)}):
        copies.append(copy := f"pretrained/{revision[-12:]}/{path.name}")
        if copy not in files.checksums:
            files.add(copy, path, lambda target, source: shutil.copyfile(source, target))
    return {"model": checkpoint.folder.name, "revision": revision, "model_files": copies}


def locate_model(stored: Mapping[str, Any], files: FolderReader) -> str:
    """The hub's name or the folder that `save_model` recorded."""
    if stored["model_files"] is None:
        if Path(stored["model"]).is_dir():  # it would be taken for the model
            raise DataError(f"{stored['model']}: this folder hides the hub's model; run elsewhere")
        return str(stored["model"])
    return str(next(iter({files.read(name, Path).parent for name in stored["model_files"]})))


def save_encoder(spec: FeatureSpec, files: FolderWriter) -> dict[str, Any]:
    """What a system must record to make its features again. Cepstra need nothing."""
    if spec.kind != "encoder":
        return {}
    return {"encoder": save_model(spec.encoder, spec.revision, files)}
