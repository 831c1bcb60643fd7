"""A summary of a feature file, for people."""

from decoding.runtime.files import StrPath
from hmm.features.archive import FeatureArchive
from hmm.features.formats.detect import is_feature_file

__all__ = ["describe_features", "is_feature_file"]


def describe_features(
    path: StrPath, *, encoding: str | None = None
) -> dict[str, str | int | float]:
    """What a feature file holds, ready for JSON. Only its index is read."""
    archive = FeatureArchive(path, encoding=encoding)
    frames = sum(map(archive.frames, archive))
    return {
        "kind": "features",
        "format": archive.layout,
        "features": str(archive.spec),
        "utterances": len(archive),
        "frames": frames,
        "hours": round(frames * archive.spec.frame_shift / 3600, 4),
        "dim": archive.dim,
        "deltas": archive.deltas,
        "normalization": archive.normalization,
    }
