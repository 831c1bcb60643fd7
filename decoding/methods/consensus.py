"""The methods that take the best path, or the best word of each slot of a confusion network."""

from collections.abc import Sequence

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.lattices.union import union
from decoding.networks.combination import combine_networks
from decoding.networks.frames import frame_network
from decoding.networks.network import ConfusionNetwork
from decoding.networks.pivot import confusion_network
from decoding.text.hypothesis import Hypothesis


def decode_map(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    return best_path(union(lattices, weights))


def decode_cn(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    return confusion_network(lattices, weights).best()


def decode_cn_frame(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    return frame_network(lattices, weights).best()


def decode_cnc(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    return cnc_network(lattices, weights).best()


def decode_cnc_frame(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    return cnc_frame_network(lattices, weights).best()


def cnc_frame_network(lattices: Sequence[Lattice], weights: Sequence[float]) -> ConfusionNetwork:
    return combine_networks([frame_network([lattice], [1.0]) for lattice in lattices], weights)


def cnc_network(lattices: Sequence[Lattice], weights: Sequence[float]) -> ConfusionNetwork:
    return combine_networks([confusion_network(lattice) for lattice in lattices], weights)
