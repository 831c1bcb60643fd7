"""The settings of discriminative training."""

from dataclasses import dataclass
from typing import Literal

from hmm.settings import require, require_choices

Criterion = Literal["mmi", "bmmi", "mwe", "mpe"]


@dataclass(frozen=True, kw_only=True)
class DiscriminativeOptions:
    """How to train against competing hypotheses.

    Attributes:
        criterion: Maximum mutual information, boosted MMI, minimum word or minimum phone error.
        iterations: Extended Baum-Welch updates.
        acoustic_scale: The weight of the acoustic scores against the unigram language model.
        boost: For ``bmmi``, what each frame in a wrong phone adds to a competitor's log score.
        i_smoothing: Frames of its current self that each Gaussian's numerator is given.
        slowness: Extended Baum-Welch's constant E; larger takes smaller steps.
        step: How far each update moves the means, in standard deviations (root mean square).
            Without it, as far as extended Baum-Welch takes a system that knows of no earlier
            errors; one that does know of them then takes twice as long to train.
        mixture_weights: Whether the mixture weights are updated too.
    """

    criterion: Criterion = "bmmi"
    iterations: int = 4
    acoustic_scale: float = 1 / 14
    boost: float = 0.1
    i_smoothing: float = 100.0
    slowness: float = 2.0
    step: float | None = None
    mixture_weights: bool = False

    def __post_init__(self) -> None:
        require_choices(self)
        require(self, "above 0", "iterations", "acoustic_scale", "slowness", "step")
        require(self, "at least 0", "boost", "i_smoothing")
