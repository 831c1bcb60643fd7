"""Copying features into our own format, with speaker normalisation and derivatives if wanted."""

from collections.abc import Mapping

import numpy as np

from decoding.runtime.errors import DataError, UsageError, name_some
from decoding.runtime.files import StrPath, refuse_overwrite
from decoding.runtime.parallel import progress
from hmm.features.archive import FeatureArchive, create_archive
from hmm.features.dynamics import add_deltas
from hmm.features.formats.hdf5 import NORMALIZATIONS

MAX_DELTAS = 4
#: A column that does not vary, such as the pitch of a whisper, is not scaled up from nothing.
_VARIANCE_FLOOR = 1e-10


def convert_features(
    archive: FeatureArchive,
    output: StrPath,
    *,
    deltas: int | None = None,
    normalization: str = "none",
    speakers: Mapping[str, str] | None = None,
) -> None:
    """Write an archive's features to `output`, and record there what was done to them.

    Args:
        deltas: The orders of derivatives that the output has (default: as many as the input).
            They replace those that the input is known to have.
        normalization: ``mean``, or ``variance`` for both, of each speaker's static columns.
        speakers: Each utterance's speaker (default: every utterance is normalised alone).
    """
    if normalization not in NORMALIZATIONS:
        raise UsageError(f'"{normalization}" is not one of {", ".join(NORMALIZATIONS)}')
    if deltas is not None and not 0 <= deltas <= MAX_DELTAS:
        raise UsageError(f"the number of derivatives must be from 0 to {MAX_DELTAS}, not {deltas}")
    refuse_overwrite(output, *archive.files)
    order = archive.deltas if deltas is None else deltas
    static = archive.dim // (archive.deltas + 1)
    speakers = {name: name for name in archive} if speakers is None else speakers
    moments = _moments(archive, static, speakers) if normalization != "none" else {}
    strongest = max(normalization, archive.normalization, key=NORMALIZATIONS.index)
    with create_archive(output, archive.spec, deltas=order, normalization=strongest) as writer:
        for name in progress(archive, len(archive), "Writing features"):
            features = archive[name]
            if moments or order != archive.deltas:
                features = features[:, :static]
                if moments and len(features):
                    mean, deviation = moments[speakers[name]]
                    features = (features - mean) / (deviation if normalization == "variance" else 1)
                features = add_deltas(features, order)
            writer.add(name, features)


def _moments(
    archive: FeatureArchive, dim: int, speakers: Mapping[str, str]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each speaker's mean and standard deviation of the first `dim` columns."""
    if unknown := [name for name in archive if name not in speakers]:
        raise DataError(f"{archive.path}: no speaker is given for {name_some(unknown)}")
    sums: dict[str, np.ndarray] = {}
    for name in progress(archive, len(archive), "Speaker statistics"):
        if len(x := archive[name][:, :dim].astype(np.float64)):
            powers = np.array([np.full(dim, len(x)), x.sum(axis=0), np.square(x).sum(axis=0)])
            sums[speakers[name]] = sums.get(speakers[name], 0) + powers
    return {
        speaker: (first / n, np.sqrt(np.maximum(second / n - (first / n) ** 2, _VARIANCE_FLOOR)))
        for speaker, (n, first, second) in sums.items()
    }
