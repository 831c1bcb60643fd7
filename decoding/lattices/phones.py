"""The phones inside each arc of a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoding.runtime.errors import DataError


@dataclass(frozen=True, slots=True, eq=False)
class PhoneMarks:
    """Arc ``a`` holds the phones ``offsets[a]:offsets[a + 1]``, in order.

    Attributes:
        offsets: One more than there are arcs.
        phone: Indices into `names`.
        duration: Seconds.
        names: The phone set.
    """

    offsets: np.ndarray
    phone: np.ndarray
    duration: np.ndarray
    names: Sequence[str]

    def checked(self, arc_count: int) -> "PhoneMarks":
        """Return the marks in their standard array types, or raise a `DataError`."""
        offsets = np.asarray(self.offsets, np.int64)
        phone, duration = np.asarray(self.phone, np.int32), np.asarray(self.duration, np.float64)
        if not (
            offsets.shape == (arc_count + 1,)
            and offsets[0] == 0
            and phone.shape == duration.shape == (offsets[-1],)
            and (offsets[1:] >= offsets[:-1]).all()
            and ((phone >= 0) & (phone < len(self.names))).all()
            and (np.isfinite(duration) & (duration >= 0)).all()
        ):
            raise DataError("the phone marks do not fit the arcs")
        return PhoneMarks(offsets, phone, duration, self.names)

    def take(self, arcs: np.ndarray) -> "PhoneMarks":
        """The marks of the given arcs, in that order."""
        offsets, items = take_ranges(self.offsets, arcs)
        return PhoneMarks(offsets, self.phone[items], self.duration[items], self.names)


def take_ranges(offsets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pick rows of a ragged table. Returns their new offsets, and their items' old indices."""
    counts = offsets[rows + 1] - offsets[rows]
    taken = np.concatenate(([0], np.cumsum(counts)))
    return taken, np.repeat(offsets[rows] - taken[:-1], counts) + np.arange(taken[-1])
