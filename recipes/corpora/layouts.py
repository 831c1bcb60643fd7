"""Finding out how a folder is laid out, and reading it as a subset or as a whole corpus."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath
from hmm.features.audio import open_audio
from hmm.features.audio_files import is_audio_name, walk
from recipes.corpora import folders, kaldi, listings, sphinx, splitting, timed
from recipes.corpora.corpus import Corpus, Subset
from recipes.corpora.finder import AudioFinder
from recipes.corpora.roles import plainest, role_of_folder, role_of_word
from recipes.corpora.tables import TableReader

_log = logging.getLogger(__name__)

_LEXICONS = ("lexicon.txt", "*lexicon*.txt", "lexicon", "*.dic", "*.dict", "*.lex")
_MODELS = ("lm.arpa", "*.arpa", "*.lm")
_FAULTS_SHOWN = 50


def read_subset(
    path: StrPath, encoding: str | None = None, *, strict: bool = True, whole: bool = False
) -> Subset:
    """Read one data folder of any layout, a list of utterances, timed text, or one audio file.

    Malformed lines and ids used twice raise one `DataError` that lists them all. With
    ``strict=False`` they are left out, and kept in `Subset.faults`. With `whole`, each file in a
    folder of audio is one utterance, whatever subtitles or lists lie beside it.
    """
    return _checked(_read_any(Path(path), TableReader(encoding), whole), path, strict)


def _checked(subset: Subset, path: StrPath, strict: bool) -> Subset:
    if strict or not subset.speakers:
        refuse_faults(subset.faults)
    if not subset.speakers:
        raise DataError(
            f"{path}: no utterances found; expected audio files (.wav, .flac, .mp3 and so on), "
            "a table or manifest that lists them, or a Kaldi data folder (wav.scp, text)"
        )
    return subset


def read_corpus(folder: StrPath, encoding: str | None = None, *, strict: bool = True) -> Corpus:
    """Read a corpus's training, development and test sets, and find its lexicon and LM.

    A set that the corpus lacks is taken from the training speakers with `hold_out_speakers`.
    Common Voice is split afresh if its own training set has too few speakers. `folder` may also be
    one list of utterances. `strict` is as in `read_subset`.
    """
    root = Path(folder)
    if root.is_file() and listings.has_listing_name(root):
        subsets, root = _read_undivided(root, encoding), root.parent
    elif root.is_dir():
        subsets = _read_sets(root, encoding)
    else:
        raise DataError(f"{folder}: no such folder")
    if strict:
        refuse_faults([fault for subset in subsets.values() for fault in subset.faults])
    for role in ("test", "dev"):
        if role not in subsets:
            subsets["train"], subsets[role] = splitting.hold_out(subsets["train"])
            count = splitting.count_speakers(subsets[role])
            known = count and splitting.count_speakers(subsets["train"]) > 1
            taken = (
                f"{count} training speakers"
                if known
                else f"{len(subsets[role].speakers)} utterances"
            )
            _log.info("%s has no %s set: holding out %s", folder, role, taken)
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


def _read_any(path: Path, reader: TableReader, whole: bool = False) -> Subset:
    if path.is_file():
        if path.suffix in sphinx.SUFFIXES:
            return sphinx.read_sphinx_list(path, reader)
        if path.name == "wav.scp":
            return kaldi.read_kaldi_folder(path.parent, reader)
        if path.suffix.lower() in timed.SUFFIXES:
            return folders.read_timed_file(path, reader)
        if listings.has_listing_name(path):
            return listings.read_listings([path], AudioFinder(path.parent), reader)
        with open_audio(path):  # names a file that is not audio
            return folders.read_audio_file(path, reader)
    if not path.is_dir():
        raise DataError(f"{path}: no such file or folder")
    if kaldi.is_kaldi_folder(path):
        return kaldi.read_kaldi_folder(path, reader)
    parts = sphinx.find_sphinx_lists(path)
    parts = parts or [part for part in _subfolders(path) if kaldi.is_kaldi_folder(part)]
    if len(parts) > 1:
        raise DataError(f"{path}: holds several sets; name one of {', '.join(map(str, parts))}")
    return (
        _read_any(parts[0], reader)
        if parts
        else folders.read_audio_folder(path, reader, whole=whole)
    )


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")


def _read_sets(root: Path, encoding: str | None) -> dict[str, Subset]:
    """Each of the sets that the corpus has. Without any, all of it is for training."""
    if kaldi.is_kaldi_folder(root):
        return {"train": read_subset(root, encoding, strict=False)}
    places, in_folders = _find_subsets(root), {}
    if "train" in places and any(map(_holds_utterances, places["train"])):
        in_folders = {role: _read_together(paths, encoding) for role, paths in places.items()}
        if in_folders["train"].transcripts:
            return in_folders
    finder = AudioFinder(root)
    found = listings.find_listings(finder, encoding)
    if "train" in (by_role := folders.listings_by_role(found)):
        return _read_lists(by_role, found, finder, encoding)
    if in_folders and not found:
        return in_folders
    if others := " and a ".join(places.keys() - {"train"} if not found else ()):
        raise DataError(f"{root}: found a {others} set, but no training set")
    inner = _subfolders(root)
    wrapped = len(inner) == 1 and not any(is_audio_name(file.name) for file in root.iterdir())
    if wrapped and not found and "train" in _find_subsets(inner[0]):  # as archives unpack
        return _read_sets(inner[0], encoding)
    return _read_undivided(root, encoding)


def _holds_utterances(path: Path) -> bool:
    """Lists in a set's folder may name audio that lies elsewhere."""
    return path.is_file() or next(walk(path), None) is not None


def _read_undivided(path: Path, encoding: str | None) -> dict[str, Subset]:
    """Read one subset, and part it if its list says which set each utterance is in."""
    subset = _checked(_read_any(path, reader := TableReader(encoding)), path, strict=False)
    if "train" not in reader.roles.values():
        return {"train": subset}
    parts = {
        role: subset.select([n for n in subset.speakers if reader.roles.get(n, "train") == role])
        for role in sorted(set(reader.roles.values()))
    }
    return parts | {"train": replace(parts["train"], faults=subset.faults)}


def _read_lists(
    by_role: dict[str, list[Path]], found: list[Path], finder: AudioFinder, encoding: str | None
) -> dict[str, Subset]:
    def read(paths: list[Path]) -> Subset:
        subset = listings.read_listings(paths, finder, TableReader(encoding))
        return _checked(subset, paths[0], strict=False)

    if len(homes := {path.parent for path in found if path.name == folders.COMMON_VOICE}) > 1:
        names = ", ".join(map(str, sorted(homes)))
        raise DataError(f"{finder.root}: holds several corpora; name one of {names}")
    subsets = {role: read(paths) for role, paths in by_role.items()}
    # Common Voice fills dev and test first, so in a small language few speakers are left over.
    crowd = homes or (by_role["train"][0].parent / "clips").is_dir()
    if not (crowd and splitting.has_too_few_speakers(subsets)):
        return subsets
    own = splitting.count_speakers(subsets["train"])
    everything = [path for paths in by_role.values() for path in paths]
    subsets = splitting.split_by_speaker(
        read([home / folders.COMMON_VOICE for home in homes] or everything)
    )
    sizes = ", ".join(
        f"{role} {splitting.count_speakers(part)} speakers and {len(part.speakers)} utterances"
        for role, part in subsets.items()
    )
    _log.warning(
        "%s has only %d speakers, so the corpus is split afresh by speaker (%s); results are not "
        "comparable with those on its own test set",
        by_role["train"][0],
        own,
        sizes,
    )
    return subsets


def _find_subsets(root: Path) -> dict[str, list[Path]]:
    """The folders or Sphinx lists of each set."""
    nested = [root / name for name in ("data", "LibriSpeech") if (root / name).is_dir()]
    for parts in (sphinx.find_sphinx_lists(root), *map(_subfolders, [root, *nested])):
        found: dict[str, list[Path]] = {}
        for part in parts:
            # A Sphinx list ends with its role, as an4_train does.
            last = (re.findall(r"[a-z]+", part.stem.lower()) or [""])[-1]
            if role := role_of_word(last) if part.is_file() else role_of_folder(part.stem):
                found.setdefault(role, []).append(part)
        if found:
            return {role: plainest(paths, role) for role, paths in found.items()}
    return {}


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
