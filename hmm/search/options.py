"""The settings of a search."""

from dataclasses import dataclass

from decoding.lattices.scales import Scales
from decoding.runtime.errors import UsageError
from hmm.settings import require

_MOST_ACTIVE = 1_000_000  # the search sets aside a few kilobytes for each


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How hard to search. Beams are in units of the LM's log probability, as in Kaldi.

    Attributes:
        lm_scale: The weight of the language model against the acoustic log likelihood.
        word_penalty: Added for each word; a negative one favours fewer words.
        beam: Paths this far behind a frame's best are dropped.
        word_beam: Word ends this far behind the frame's best word end are dropped.
        max_active: The beam narrows to keep about this many phone HMMs on a frame.
        lattice_beam: The lattice holds the words on paths within this of the best.
        phone_marks: Whether each arc carries its phones and their durations.
    """

    lm_scale: float = 13.0
    word_penalty: float = -20.0
    beam: float = 17.0
    word_beam: float = 13.0
    max_active: int = 2500
    lattice_beam: float = 8.0
    phone_marks: bool = False

    def __post_init__(self) -> None:
        require(self, "above 0", "lm_scale", "beam", "word_beam", "max_active")
        require(self, "at least 0", "lattice_beam")
        require(self, "a finite number", "word_penalty")
        if self.max_active > _MOST_ACTIVE:
            raise UsageError(f"max_active must be at most {_MOST_ACTIVE}, not {self.max_active}")

    @property
    def scales(self) -> Scales:
        return Scales(self.lm_scale, self.word_penalty)
