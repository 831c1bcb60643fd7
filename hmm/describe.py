"""What `mbrl info` says about models, features, audio, lexicons and language models."""

import re
from pathlib import Path
from typing import Any

import h5py

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text
from decoding.runtime.hdf5 import open_hdf5
from hmm.acoustic import model
from hmm.acoustic.tree import SPECIAL_PHONES
from hmm.alignment import alignment
from hmm.features.audio import read_header
from hmm.features.describe import describe_features, is_feature_file
from hmm.language.arpa import read_arpa
from hmm.language.lexicon import read_lexicon

_MAX_PHONES = 500
_ANY_PHONES = 1 << 16


def describe_file(path: StrPath, *, encoding: str | None = None) -> dict[str, Any] | None:
    """Facts about a file that this package reads, or None if it is no such file."""
    if Path(path).is_file() and h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            kind = str(file.attrs.get("mbrl_kind"))
        if kind == model.KIND:
            return _describe_model(model.AcousticModel.load(path))
        if kind == alignment.KIND:
            return {"format": kind, "utterances": len(alignment.load_alignments(path, _ANY_PHONES))}
    if is_feature_file(path, encoding=encoding):
        return describe_features(path, encoding=encoding)
    try:
        header = read_header(Path(path))
        seconds = round(header.samples / header.sample_rate, 2)
        return {
            "format": "audio",
            "sample_rate": header.sample_rate,
            "channels": header.channels,
            "seconds": seconds,
        }
    except DataError:
        return _describe_text(path, encoding)


def _describe_model(found: model.AcousticModel) -> dict[str, Any]:
    front = found.front_end
    steps = {
        f"{front.normalize} normalisation": front.normalize != "none",
        f"{front.deltas} derivatives": front.deltas,
        f"{2 * front.splice + 1} frames spliced": front.splice,
        "linear transform": front.transform is not None,
        "TDNN": front.tdnn,
        "Gaussianisation": front.gaussianize,
        "fMLLR": found.unadapted,
    }
    return {
        "format": model.KIND,
        "features": str(front.spec),
        "front_end": ", ".join(step for step, used in steps.items() if used),
        "dim": found.mixtures.dim,
        "phones": len(found.phones),
        "states": found.tree.size,
        "gaussians": len(found.mixtures.weights),
    }


def _describe_text(path: StrPath, encoding: str | None) -> dict[str, Any] | None:
    try:
        if re.search(r"^\s*\\data\\\s+ngram", read_text(path, encoding), re.M | re.I):
            lexicon = None
        else:
            lexicon = read_lexicon(path, encoding=encoding)
    except DataError:
        return None
    if lexicon is None:
        lm = read_arpa(path, encoding=encoding)
        return {
            "format": "ARPA language model",
            "order": len(lm.counts),
            "words": len(lm.vocabulary),
            "ngrams": sum(lm.counts),
        }
    # A transcript has the same shape, but its "phones" are many and its "words" hold digits.
    numbered = sum(any(map(str.isdigit, word)) for word in lexicon)
    phones = lexicon.phones[len(SPECIAL_PHONES) :]
    wordlike = len(lexicon) < len(phones) and max(map(len, phones)) > 3
    if len(phones) > _MAX_PHONES or 2 * numbered > len(lexicon) or wordlike:
        return None
    variants = sum(map(len, lexicon.values()))
    return {
        "format": "lexicon",
        "words": len(lexicon),
        "pronunciations": variants,
        "phones": len(phones),
    }
