"""The acoustic model, and its one HDF5 file."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from decoding.runtime.hdf5 import create_hdf5, narrowed, read_hdf5
from hmm.acoustic.front_end import PITCH_COLUMNS, FrontEnd, Normalization
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.tdnn import Tdnn
from hmm.acoustic.tree import POSITION, SPECIAL_PHONES, STATES_PER_PHONE, Tree
from hmm.features.spec import FeatureSpec

KIND = "acoustic model"
#: Version 2 adds `adapted_to`, and 3 a TDNN. A model is written in the oldest that holds it.
FORMAT_VERSION = 3

#: Silence may start again from its first state when it ends, at this log probability.
SILENCE_LOOP = -1.0

_MIXTURE_ARRAYS = ("offsets", "weights", "means", "variances")
_MIXTURE_GROUPS = ("mixtures", "unadapted", "adapted_to")
_FRONT_END_SETTINGS = ("static_dim", "normalize", "deltas", "splice", "gaussianize")


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """Three-state, left-to-right phone HMMs with tied states, and the front end that they expect.

    In a speaker-adaptive model, `mixtures` score features after each speaker's fMLLR transform,
    and `unadapted` serves the first pass, from which that transform is estimated. The transform
    aims at `mixtures`, or at `adapted_to` if they were trained further on features already adapted.
    """

    phones: tuple[str, ...]
    tree: Tree
    self_loops: np.ndarray  # (states,) probability of staying in a state
    mixtures: Mixtures
    front_end: FrontEnd
    unadapted: Mixtures | None = None
    adapted_to: Mixtures | None = None

    def trained_further(self, mixtures: Mixtures) -> "AcousticModel":
        """The model with new Gaussians, which adapts to speakers just as this one does."""
        if self.front_end.tdnn:  # whose Gaussians only stand for its last layer
            raise UsageError(
                "this model is a network, and its Gaussians cannot be trained by themselves; "
                "train a new one, or use a model that was made with epochs = 0"
            )
        target = self.unadapted and (self.adapted_to or self.mixtures)
        return replace(self, mixtures=mixtures, adapted_to=target)

    def coarsened(self) -> "AcousticModel":
        """With `Mixtures.coarsened` Gaussians, unless they stand for a network's last layer."""
        if self.front_end.tdnn:
            return self
        groups = {name: getattr(self, name) for name in _MIXTURE_GROUPS}
        return replace(self, **{name: own and own.coarsened() for name, own in groups.items()})

    @cached_property
    def transitions(self) -> np.ndarray:
        """(states, 2) log probabilities of staying and of leaving."""
        return np.log(np.stack([self.self_loops, 1 - self.self_loops], axis=1))

    @cached_property
    def places(self) -> np.ndarray:
        """For each tied state, ``3 * phone + the state's index in the phone``."""
        places, links = np.full(self.tree.size, -1, np.int32), self.tree.roots.ravel()
        roots = np.arange(len(links))
        while len(links):
            places[~links[links < 0]] = roots[links < 0]
            roots, links = (
                np.repeat(roots[links >= 0], 2),
                self.tree.nodes[links[links >= 0], 2:].ravel(),
            )
        return places

    def save(self, path: StrPath) -> None:
        """Write the model, all or nothing."""
        settings = {name: getattr(self.front_end, name) for name in _FRONT_END_SETTINGS}
        settings["spec"] = self.front_end.spec.to_dict()
        tdnn = self.front_end.tdnn
        with create_hdf5(path, KIND, 3 if tdnn else 2 if self.adapted_to else 1) as file:
            file.attrs["phones"] = json.dumps(self.phones)
            file.attrs["front_end"] = json.dumps(settings)
            file["self_loops"] = self.self_loops
            for name, array in self.tree._asdict().items():
                file[f"tree/{name}"] = array
            if self.front_end.transform is not None:
                file["transform"] = self.front_end.transform
            if tdnn:
                file["tdnn/delays"] = np.array(tdnn.delays, np.int32)
                for number, layer in enumerate(tdnn.layers):
                    file[f"tdnn/{number}"] = layer
            for group in _MIXTURE_GROUPS:
                mixtures = getattr(self, group)
                for name in _MIXTURE_ARRAYS if mixtures else ():
                    file[f"{group}/{name}"] = narrowed(getattr(mixtures, name), "f2")

    @classmethod
    def load(cls, path: StrPath) -> "AcousticModel":
        """Read a model and check it, so that no bad index can reach a kernel."""
        with read_hdf5(path, KIND, FORMAT_VERSION) as file:
            try:
                model = _read(file)
                _check(model)
            except (ValueError, TypeError, IndexError, AttributeError, OSError) as error:
                raise DataError(f"{path}: damaged acoustic model: {error}") from None
        return model


def _read(file: Any) -> AcousticModel:
    def array(name: str, kind: type = float) -> np.ndarray:
        if file[name].nbytes > file.id.get_filesize():
            raise ValueError(f"{name} claims more data than the file holds")
        values: np.ndarray = np.ascontiguousarray(file[name][()], kind)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values

    def mixtures(group: str) -> Mixtures:
        numbers = (array(f"{group}/{name}") for name in _MIXTURE_ARRAYS[1:])
        return Mixtures(array(f"{group}/offsets", np.int64), *numbers)

    def tdnn() -> Tdnn:
        delays = tuple(array("tdnn/delays", np.int32).ravel().tolist())
        return Tdnn(tuple(array(f"tdnn/{n}", np.float32) for n in range(len(delays) + 2)), delays)

    settings = json.loads(file.attrs["front_end"])
    settings["spec"] = FeatureSpec.from_dict(settings["spec"])
    return AcousticModel(
        tuple(json.loads(file.attrs["phones"])),
        Tree(
            array("tree/roots", np.int32),
            array("tree/nodes", np.int32),
            array("tree/questions", bool),
        ),
        array("self_loops"),
        mixtures("mixtures"),
        FrontEnd(
            **settings,
            transform=array("transform") if "transform" in file else None,
            tdnn=tdnn() if "tdnn" in file else None,
        ),
        mixtures("unadapted") if "unadapted" in file else None,
        mixtures("adapted_to") if "adapted_to" in file else None,
    )


def _check(model: AcousticModel) -> None:
    def require(condition: object, part: str) -> None:
        if not condition:
            raise ValueError(f"the {part} are not consistent")

    (roots, nodes, questions), states = model.tree, model.tree.size
    require(model.phones[:2] == SPECIAL_PHONES, "phones")
    require(len({p for p in model.phones if isinstance(p, str)}) == len(model.phones), "phones")
    require(roots.shape == (len(model.phones), STATES_PER_PHONE), "tree's roots")
    require(questions.shape[1:] == (max(len(model.phones), 4),), "tree's questions")
    require(nodes.shape[1:] == (4,), "tree's nodes")
    require(
        ((nodes[:, :2] >= 0) & (nodes[:, :2] < [POSITION + 1, len(questions)])).all(), "questions"
    )
    links = np.sort(np.concatenate([roots.ravel(), nodes[:, 2:].ravel()]))
    # Each node and each state is linked exactly once, so no walk from a root can loop.
    require(np.array_equal(links, np.arange(-states, len(nodes))), "tree's links")
    require((model.places >= 0).all(), "tree's links")
    loops = model.self_loops
    require(loops.shape == (states,) and ((loops > 0) & (loops < 1)).all(), "transitions")

    front = model.front_end
    require(front.normalize in get_args(Normalization), "front end's settings")
    require({type(front.static_dim), type(front.deltas), type(front.splice)} == {int}, "settings")
    require(front.deltas in range(10) and front.splice in range(100), "front end's settings")
    dim = (front.static_dim - front.spec.pitch) * (front.deltas + 1) * (2 * front.splice + 1)
    dim += PITCH_COLUMNS * front.spec.pitch
    if front.transform is not None:
        require(front.transform.shape[1:] == (dim,), "front end's sizes")
        dim = len(front.transform)
    if front.tdnn:
        require(front.tdnn.fits(dim), "network's layers")
        dim = front.tdnn.dim
    for mixtures in filter(None, (model.mixtures, model.unadapted, model.adapted_to)):
        offsets, shape = mixtures.offsets, (len(mixtures.weights), dim)
        require(offsets.shape == (states + 1,) and (np.diff(offsets) > 0).all(), "mixture sizes")
        require(offsets[0] == 0 and mixtures.weights.shape == (offsets[-1],), "mixture sizes")
        require(mixtures.means.shape == mixtures.variances.shape == shape, "dimensions")
        require((mixtures.variances > 0).all() and (mixtures.weights > 0).all(), "variances")
        with np.errstate(over="ignore"):  # scoring is in float32
            require(np.isfinite(mixtures.table).all(), "means and variances")
