"""Finding out how a folder is laid out, and reading it as a subset or as a whole corpus."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath
from hmm.features.audio import read_header
from recipes.corpora import folders, kaldi, sphinx
from recipes.corpora.corpus import Corpus, Subset, hold_out_speakers
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)

_ROLES = {
    "train": {"train", "training"},
    "dev": {"dev", "devel", "development", "valid", "validation", "val"},
    "test": {"test", "testing", "eval", "evaluation"},
}
_LEXICONS = ("lexicon.txt", "*lexicon*.txt", "lexicon", "*.dic", "*.dict", "*.lex")
_MODELS = ("lm.arpa", "*.arpa", "*.lm")
_FAULTS_SHOWN = 50


def read_subset(path: StrPath, encoding: str | None = None, *, strict: bool = True) -> Subset:
    """Read one data folder of any layout, a Sphinx ``.fileids`` file, or one audio file.

    Malformed lines and ids used twice raise one `DataError` that lists them all. With
    ``strict=False`` they are left out, and kept in `Subset.faults`. No audio is decoded.
    """
    subset = _read_any(Path(path), TableReader(encoding))
    if strict or not subset.speakers:
        refuse_faults(subset.faults)
    if not subset.speakers:
        raise DataError(
            f"{path}: no utterances found; expected a Kaldi data folder (wav.scp, text), "
            f"or audio files ({' '.join(folders.AUDIO_SUFFIXES)})"
        )
    return subset


def read_corpus(folder: StrPath, encoding: str | None = None, *, strict: bool = True) -> Corpus:
    """Read a corpus's training, development and test sets, and find its lexicon and LM.

    A set that the corpus lacks is taken from the training speakers with `hold_out_speakers`.
    `strict` is as in `read_subset`.
    """
    root = Path(folder)
    if not root.is_dir():
        raise DataError(f"{folder}: no such folder")
    places = _find_subsets(root)
    subsets = {role: _read_together(paths, encoding) for role, paths in places.items()}
    if strict:
        refuse_faults([fault for subset in subsets.values() for fault in subset.faults])
    for role in ("test", "dev"):
        if role not in subsets:
            subsets["train"], subsets[role] = hold_out_speakers(subsets["train"])
            count = len(set(subsets[role].speakers.values()))
            _log.info("%s has no %s set: holding out %d training speakers", folder, role, count)
    return Corpus(
        subsets["train"],
        subsets["dev"],
        subsets["test"],
        _find_file(root, _LEXICONS, "lexicon"),
        _find_file(root, _MODELS, "language model"),
    )


def refuse_faults(faults: Sequence[str]) -> None:
    """Raise one `DataError` that lists the faults, if there are any."""
    if len(faults) == 1:
        raise DataError(faults[0])
    if faults:
        rest = [f"and {len(faults) - _FAULTS_SHOWN} more"] if len(faults) > _FAULTS_SHOWN else []
        raise DataError("\n  ".join([f"{len(faults)} problems:", *faults[:_FAULTS_SHOWN], *rest]))


def _read_any(path: Path, reader: TableReader) -> Subset:
    if path.is_file():
        if path.suffix in sphinx.SUFFIXES:
            return sphinx.read_sphinx_list(path, reader)
        if path.name == "wav.scp":
            return kaldi.read_kaldi_folder(path.parent, reader)
        read_header(path)  # names a file that is not audio
        return folders.read_audio_file(path, reader)
    if not path.is_dir():
        raise DataError(f"{path}: no such file or folder")
    if kaldi.is_kaldi_folder(path):
        return kaldi.read_kaldi_folder(path, reader)
    parts = sphinx.find_sphinx_lists(path)
    parts = parts or [part for part in _subfolders(path) if kaldi.is_kaldi_folder(part)]
    if len(parts) > 1:
        raise DataError(f"{path}: holds several sets; name one of {', '.join(map(str, parts))}")
    return _read_any(parts[0], reader) if parts else folders.read_audio_folder(path, reader)


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")


def _find_subsets(root: Path) -> dict[str, list[Path]]:
    """Where each of the sets that the corpus has is. Without any, all of it is for training."""
    if kaldi.is_kaldi_folder(root):
        return {"train": [root]}
    nested = [root / name for name in ("data", "LibriSpeech") if (root / name).is_dir()]
    for parts in (sphinx.find_sphinx_lists(root), *map(_subfolders, [root, *nested])):
        found: dict[str, list[Path]] = {}
        for part in parts:
            # A Sphinx list ends with its role (an4_train), a folder begins with it (dev-clean).
            words = re.findall(r"[a-z]+", part.stem.lower()) or [""]
            word = words[-1] if part.is_file() else words[0]
            for role in (role for role, names in _ROLES.items() if word in names):
                found.setdefault(role, []).append(part)
        if "train" in found:
            return {role: _plainest(paths, role) for role, paths in found.items()}
        if found:
            raise DataError(f"{root}: found a {' and a '.join(found)} set, but no training set")
    return {"train": [root]}


def _plainest(paths: list[Path], role: str) -> list[Path]:
    """Kaldi leaves copies such as train_2kshort beside train, so a plain name stands alone."""
    return [path for path in paths if path.name.lower() in _ROLES[role]][:1] or paths


def _read_together(paths: list[Path], encoding: str | None) -> Subset:
    parts = [read_subset(path, encoding, strict=False) for path in paths]
    if len(parts) == 1:
        return parts[0]
    _log.info("reading as one set: %s", ", ".join(map(str, paths)))
    reader = TableReader(faults=[fault for part in parts for fault in part.faults])
    owners: dict[str, tuple[str, str]] = {}
    for path, part in zip(paths, parts, strict=True):
        for name, speaker in part.speakers.items():
            reader.put(owners, name, str(path), speaker)
    return reader.subset(
        {name: value for part in parts[::-1] for name, value in part.recordings.items()},
        {name: value for part in parts[::-1] for name, value in part.transcripts.items()},
        {name: speaker for name, (_, speaker) in owners.items()},
    )


def _find_file(root: Path, patterns: Iterable[str], what: str) -> Path | None:
    """The one file that fits the best pattern. Among several, we do not guess."""
    places = ("", "etc", "lm", "local/dict", "local/lm", "data/local/dict", "data/local/lm")
    for pattern in patterns:
        for suffix in ("", ".gz"):
            found = [
                path
                for place in places
                for path in sorted((root / place).glob(pattern + suffix))
                if path.is_file() and path.name[0] != "."
                if not path.name.upper().startswith(("LICENSE", "README"))
            ]
            if len(found) > 1:
                names = ", ".join(map(str, found))
                _log.warning("several files could be the %s, so none is taken: %s", what, names)
                return None
            if found:
                return found[0]
    return None
