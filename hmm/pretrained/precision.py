"""Matrix products in bfloat16, on processors that have instructions for it.

There they take a quarter of the time. Sums, normalisation and the residual stream stay in float32.
"""

import os
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def fast_type(device: torch.device) -> torch.dtype:
    """The type for products on this device. MBRL_FLOAT32=1 asks for float32 everywhere."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    wanted = device.type == "cpu" and not os.environ.get("MBRL_FLOAT32")
    return torch.bfloat16 if native and wanted else torch.float32


def lower_precision(modules: Any, kind: torch.dtype) -> None:
    """Have each linear and convolutional layer among `modules` compute, and answer, in `kind`."""
    for module in modules.modules():
        if isinstance(module, torch.nn.Linear | torch.nn.Conv1d):
            module.to(kind).register_forward_pre_hook(lambda _, given: given[0].to(kind))


def attention(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """Of (heads, rows, size) arrays. Torch's fused kernel gains nothing from bfloat16."""
    if query.dtype != torch.bfloat16:
        return functional.scaled_dot_product_attention(query[None], key[None], value[None])[0]
    heads = zip(query * query.shape[2] ** -0.5, key, value, strict=True)
    return torch.stack([(q @ k.T).softmax(dim=1) @ v for q, k, v in heads])
