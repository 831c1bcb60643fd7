"""The files that `info` and `convert` take besides a recogniser's output."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decoding.formats.detection import is_hdf5, is_json
from decoding.formats.registry import detect_format
from decoding.formats.source import Source
from decoding.runtime.errors import DataError, UsageError
from decoding.systems import settings

if TYPE_CHECKING:
    from mbrl import WordWeights


def describe_other(path: Path, encoding: str | None) -> dict[str, Any] | None:
    """Facts about a file that is no recogniser's output, or None if it may be one."""
    if path.is_file():
        source = Source(path, encoding=encoding)
        if is_json(source) and f'"{settings.KIND}"' in source.head_text[:200]:
            stored = settings.Settings.load(path).as_dict()
            return {"kind": stored.pop("mbrl_kind"), **stored}
        if _holds_weights(source):
            from mbrl import read_weights

            return {"kind": "word weights", **describe_weights(read_weights(path))}
    if _is_output(path, encoding):
        return None
    import hmm

    facts: dict[str, Any] | None = hmm.describe_file(path)
    return facts


def convert_other(path: Path, output: Path, encoding: str | None) -> int | None:
    """Convert features and return their number of utterances, or None for any other file."""
    if _is_output(path, encoding):
        return None
    from hmm.features.archive import FeatureArchive
    from hmm.features.convert import convert_features
    from hmm.features.describe import is_feature_file

    if not is_feature_file(path, encoding=encoding):
        return None
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise UsageError(f"{output}: features are written as HDF5; name a .h5 file")
    archive = FeatureArchive(path, encoding=encoding)
    convert_features(archive, output)
    return len(archive)


def _holds_weights(source: Source) -> bool:
    if not is_hdf5(source):
        return (
            is_json(source)
            and re.search(r'"word": *".*"weight":', source.head_text[:2000]) is not None
        )
    from decoding.runtime.hdf5 import open_hdf5
    from mbrl.weights.storage import KIND

    with open_hdf5(source.path) as file:
        return str(file.attrs.get("mbrl_kind")) == KIND


def _is_output(path: Path, encoding: str | None) -> bool:
    """Whether a file is surely lattices or transcripts. Plain text might be a lexicon or an scp."""
    if path.is_dir():
        return False
    if not path.is_file():  # a pipe can be read only once, and a missing file gets the usual error
        return True
    source = Source(path, encoding=encoding)
    try:
        name = detect_format(source).name
    except DataError:
        return False
    if name == "ctc":  # features are matrices too, but come without a vocabulary
        from decoding.formats.recognisers.ctc import has_vocabulary

        return has_vocabulary(source)
    if name == "kaldi-scp":
        from decoding.formats.lattices.kaldi_scp import lists_lattices

        return lists_lattices(source)
    if name == "archive":
        from decoding.formats.lattices.archive import KIND
        from decoding.runtime.hdf5 import open_hdf5

        with open_hdf5(path) as file:
            return str(file.attrs.get("mbrl_kind")) == KIND
    return name not in ("text", "prose", "lines", "bare-table")


def describe_weights(result: "WordWeights") -> dict[str, Any]:
    """What `weights` and `info` say of word weights."""
    return {
        "utterances": len(result),
        "words": len(result.words),
        "selected": int(result.selected.sum()),
        "share": round(result.share, 6),
        "outside_vocabulary": result.outside_vocabulary,
    }
