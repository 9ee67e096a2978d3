"""What fine-tuning computes on, and how long it takes there. It imports PyTorch only if asked."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...kernels.machine_code import has_feature

if TYPE_CHECKING:
    import torch

# These are times on two cores, as shares of the speech's length.
# One epoch takes this long on a processor that multiplies in bfloat16.
_FAST_EPOCH_COST = 0.04
# It takes this long on any other processor.
_SLOW_EPOCH_COST = 0.11
# All the other stages of the preset `finetuned` take this long together.
_RECIPE_COST = 0.12


def best_device() -> torch.device:
    """Return an NVIDIA or Apple GPU if PyTorch can use one, and otherwise the processor."""
    import torch

    if torch.cuda.is_available():
        return torch.device("cuda")
    if torch.backends.mps.is_available():
        return torch.device("mps")
    return torch.device("cpu")


def has_fast_bfloat16(device: torch.device) -> bool:
    """Return whether a device multiplies in bfloat16 itself. Emulating it would be slower."""
    import torch

    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and not processor_is_slow()


def processor_is_slow() -> bool:
    """Return whether the processor cannot multiply in bfloat16, and so takes three times as long.

    This ignores any GPU, and so can be asked where PyTorch is not installed.
    """
    return not has_feature("avx512bf16")


def device_is_slow() -> bool:
    """Return whether the processor is slow and there is no GPU either. This needs PyTorch."""
    return processor_is_slow() and best_device().type == "cpu"


def minutes_on_two_cores(speech_minutes: float, epochs: int) -> float:
    """Estimate how long the preset `finetuned` would take on two cores of this processor."""
    epoch_cost = _SLOW_EPOCH_COST if processor_is_slow() else _FAST_EPOCH_COST
    return speech_minutes * (_RECIPE_COST + epochs * epoch_cost)
