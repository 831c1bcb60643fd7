"""How an arc's scores become its weight."""

import math
from dataclasses import dataclass

from decoding.runtime.errors import UsageError

_LARGEST = 1e6


@dataclass(frozen=True, slots=True)
class Scales:
    """An arc's log weight is ``posterior_scale * (acoustic + lm_scale * lm + word_penalty)``.

    The penalty falls on real words only; a negative one favours fewer words. A `posterior_scale`
    of None stands for ``1 / lm_scale``.
    """

    lm_scale: float = 1.0
    word_penalty: float = 0.0
    posterior_scale: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.lm_scale <= _LARGEST:
            raise UsageError(f"the LM scale must be from 0 to a million, not {self.lm_scale}")
        if not math.fabs(self.word_penalty) <= _LARGEST:
            raise UsageError(f"the word penalty must be within a million, not {self.word_penalty}")
        if not 0 < self.effective_posterior_scale <= _LARGEST:
            raise UsageError(
                "the posterior scale must be above 0 and at most a million, "
                f"not {self.effective_posterior_scale}"
            )

    @property
    def effective_posterior_scale(self) -> float:
        """The posterior scale with its default filled in (1 where the LM is switched off)."""
        if self.posterior_scale is not None:
            return self.posterior_scale
        return 1 / self.lm_scale if self.lm_scale else 1.0
