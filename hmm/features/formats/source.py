"""What every reader of feature files returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from decoding.runtime.errors import DataError
from hmm.features.spec import FeatureSpec

#: Limits on one utterance, far above real use: 28 hours of frames, and 1 GB as float32.
MAX_FRAMES = 10**7
MAX_DIM = 10**4
MAX_VALUES = 25 * 10**7


@dataclass(frozen=True)
class Entry:
    """One utterance's matrix: its shape, and a function that reads it from any thread."""

    frames: int
    dim: int
    read: Callable[[], np.ndarray]


@dataclass
class Source:
    """The index of a feature file, and what the file says of its features."""

    layout: str
    entries: dict[str, Entry] = field(default_factory=dict)
    spec: FeatureSpec = field(default_factory=lambda: FeatureSpec("external"))
    deltas: int = 0
    normalization: str = "none"
    #: The files that a list points into.
    files: set[Path] = field(default_factory=set)

    def add(self, place: object, name: str, entry: Entry) -> None:
        """Index an utterance found at `place`, unless its id is taken or its size is absurd."""
        if name in self.entries:
            raise DataError(f'{place}: the id "{name}" is used twice')
        frames, dim = entry.frames, entry.dim
        fits = 0 <= frames <= MAX_FRAMES and 0 <= dim <= MAX_DIM and frames * dim <= MAX_VALUES
        if not fits or (frames and not dim):
            raise DataError(
                f'{place}: "{name}" claims {frames} frames of {dim} dimensions; the limits are '
                f"{MAX_FRAMES:,} frames, {MAX_DIM:,} dimensions and {MAX_VALUES:,} values"
            )
        self.entries[name] = entry
