"""Iterative Bayes-risk decoding (Xu and Zhu, 2011), on `decoding.networks.edit_statistics`."""

from collections.abc import Sequence

from decoding.lattices.lattice import Lattice
from decoding.lattices.union import Weights
from decoding.networks.edit_statistics import Evidence
from decoding.text.hypothesis import Hypothesis


def ibr(
    lattices: Lattice | Sequence[Lattice],
    weights: Weights = None,
    *,
    form: str = "arc",
    iterations: int = 20,
    starts: str = "all",
) -> Hypothesis:
    """Decode one lattice, or combine several, by iterative Bayes-risk minimisation.

    Args:
        lattices: One for each system. They need no times.
        weights: The systems' weights; equal by default.
        form: Where a deletion is taken: "arc" (the tighter bound) or "node" (the paper's).
        iterations: The most updates of the hypothesis. Two or three usually reach the optimum.
        starts: Where the search among several systems begins: "best", at the best path of all; or
            "all", at each system's best path and at their consensus, keeping the least risk.
    """
    return Evidence(lattices, weights).minimise(form, iterations, starts).hypothesis()
