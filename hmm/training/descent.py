"""Gradient descent for a `Tdnn` and the means of its states: the training that needs torch."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from decoding.runtime.parallel import progress
from hmm.acoustic.tdnn import Tdnn
from hmm.pretrained.network import one_torch_thread
from hmm.pretrained.precision import fast_type

_DROPOUT = 0.1
_DECAY = 0.1
_WARM_UP = 0.05  # of the steps


def descend(
    tdnn: Tdnn,
    means: np.ndarray,
    priors: np.ndarray,
    whitening: np.ndarray,
    batches: Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]],
    *,
    steps: int,
    rate: float,
    seed: int,
) -> tuple[Tdnn, np.ndarray]:
    """Lower the weighted cross-entropy of the frames' states by AdamW, on one thread.

    The first layer is learnt on frames that have been through `whitening`, and has it built in.
    """

    def tensor(array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32)

    layers = [tdnn.layers[0] @ np.linalg.inv(whitening), *tdnn.layers[1:]]
    affines = [(tensor(own[:, :-1]), tensor(own[:, -1])) for own in layers]
    white, points = (tensor(whitening[:-1, :-1]), tensor(whitening[:-1, -1])), tensor(means)
    learnt = [own.requires_grad_() for own in (points, *(t for pair in affines for t in pair))]
    optimizer = torch.optim.AdamW(learnt, rate, (0.9, 0.98), weight_decay=_DECAY, fused=True)
    log_priors, rng = tensor(np.log(priors)), torch.Generator().manual_seed(seed)
    lower = fast_type(points.device) == torch.bfloat16

    def dropped(rows: Tensor) -> Tensor:
        """A chunk loses whole channels, as neighbouring frames would fill in single values."""
        kept = torch.rand(len(rows), 1, rows.shape[2], generator=rng) >= _DROPOUT
        return rows * (kept / (1 - _DROPOUT))

    def logits(frames: Tensor) -> Tensor:
        states = functional.linear(dropped(functional.linear(frames, *white)), *affines[0]).float()
        for affine, delay in zip(affines[1:-1], tdnn.delays, strict=True):
            own = functional.pad(_normalized(states), (0, 0, delay, delay))
            seen = torch.cat([own[:, : -2 * delay], own[:, delay:-delay], own[:, 2 * delay :]], 2)
            states = states + dropped(functional.linear(seen, *affine).relu())
        found = functional.linear(_normalized(states), *affines[-1]).flatten(0, 1)
        return functional.linear(found, points, log_priors - points.square().sum(dim=1) / 2)

    with one_torch_thread():
        for step, batch in enumerate(progress(islice(batches, steps), steps, "Network")):
            frames, states, weights = map(torch.from_numpy, batch)
            share = (step + 0.5) / steps
            optimizer.param_groups[0]["lr"] = rate * min(share / _WARM_UP, 1 - share)
            with torch.autocast("cpu", torch.bfloat16, enabled=lower):
                found = logits(frames)
            losses = functional.cross_entropy(
                found.float(), states.ravel().long(), reduction="none"
            )
            (losses * weights.ravel()).mean().backward()
            optimizer.step()
            optimizer.zero_grad()
    layers = [np.c_[matrix.detach().numpy(), bias.detach().numpy()] for matrix, bias in affines]
    layers[0] = (layers[0] @ whitening).astype(np.float32)
    return Tdnn(tuple(layers), tdnn.delays), points.detach().numpy().astype(float)


def _normalized(rows: Tensor) -> Tensor:
    return functional.layer_norm(rows, rows.shape[-1:])
