"""The settings of maximum-likelihood training, and the named front ends."""

from dataclasses import dataclass
from typing import Any, Literal

from decoding.runtime.errors import UsageError
from hmm.settings import require, require_choices


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    """How to train one system.

    Attributes:
        states: The most tied states. Small corpora get fewer, as each needs enough frames.
        gaussians: The most Gaussians, over all states.
        projection: ``none`` keeps cepstra with two derivatives; ``hlda`` projects cepstra with
            three derivatives; ``lda`` projects spliced cepstra.
        dim: The size after the projection, pitch aside.
        splice: Frames on each side, for ``lda``.
        mllt: Whether to add a semi-tied covariance transform.
        normalize: What is normalised for each speaker: ``none``, ``mean`` or also ``variance``.
        gaussianize: Whether each speaker's final features are warped to a standard normal.
        adapt: Whether to train with an fMLLR transform for each speaker.
        passes: EM passes of the last stage.
        variance_smoothing: Frames of its state's mean variance that each Gaussian is given.
        tree_choices: Above 1, each split of the tree is drawn from that many best ones.
        seed: Seeds those draws and the splitting of Gaussians.
        drop_misfits: Whether the last stage leaves out, and names, the utterances that do not fit
            their transcripts. They are then absent from the alignments too.
        epochs: Above 0, a small network takes over from the Gaussians, after this many passes
            over the speech. It is meant for an encoder's features, and needs torch.
    """

    states: int = 2000
    gaussians: int = 15000
    projection: Literal["none", "lda", "hlda"] = "lda"
    dim: int = 40
    splice: int = 3
    mllt: bool = True
    normalize: Literal["none", "mean", "variance"] = "mean"
    gaussianize: bool = False
    adapt: bool = False
    passes: int = 24
    variance_smoothing: float = 20.0
    tree_choices: int = 1
    seed: int = 0
    drop_misfits: bool = False
    epochs: float = 0.0

    def __post_init__(self) -> None:
        require_choices(self)
        require(self, "at least 1", "states", "gaussians", "dim", "passes", "tree_choices")
        require(self, "at least 0", "splice", "variance_smoothing", "seed", "epochs")
        if self.splice > 20:
            raise UsageError(f"splice must be at most 20, not {self.splice}")
        if self.epochs and self.adapt:
            raise UsageError("a network cannot be adapted to speakers; with epochs, turn adapt off")


@dataclass(frozen=True, kw_only=True)
class RetrainOptions:
    """How to train a model further, keeping its tree and its number of Gaussians.

    Attributes:
        passes: EM passes.
        smoothing: Frames of the starting model that each Gaussian is given (MAP's tau).
        occupancies: ``fixed`` keeps the state boundaries; ``forward-backward`` finds soft ones
            again on each pass.
        min_occupancy: A Gaussian or state with fewer weighted frames keeps its parameters.
        variance_smoothing: As in `TrainOptions`.
    """

    passes: int = 2
    smoothing: float = 0.0
    occupancies: Literal["fixed", "forward-backward"] = "fixed"
    min_occupancy: float = 10.0
    variance_smoothing: float = 20.0

    def __post_init__(self) -> None:
        require_choices(self)
        require(self, "at least 1", "passes")
        require(self, "at least 0", "smoothing", "min_occupancy", "variance_smoothing")


#: Settings by name, for recipes and the command line.
FRONT_ENDS: dict[str, dict[str, Any]] = {
    "deltas": {"projection": "none", "mllt": False},
    "hlda": {"projection": "hlda", "dim": 39, "mllt": False},
    "gauss": {"projection": "hlda", "dim": 39, "mllt": False, "gaussianize": True},
    "lda": {"projection": "lda", "mllt": True},
}
