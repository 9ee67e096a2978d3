"""Loading the encoder that a training starts from: a published one, or an earlier model's."""

from __future__ import annotations

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ...config.settings import Settings
from ...errors import HsmmasrError, file_error
from ...features.encoders.hub import load_encoder
from ...model.file import load_model
from .outputs import EncoderCache

# In `Model.training`, a model whose encoder has been fine-tuned lists under this key the ids of the
# held-out utterances, which that encoder has not heard.
UNHEARD_KEY = "unheard_by_encoder"

# An encoder that is to be fine-tuned is read at these shares of its depth. Frozen, its middle
# layers know the most about phones, and every further layer would make each epoch dearer.
_FINETUNED_DEPTHS = (5 / 12, 2 / 3)


@dataclass(frozen=True)
class StartingEncoder:
    """The encoder that a training starts from.

    Attributes:
        cache: The encoder, and the place of its outputs.
        unheard_ids: If it has been fine-tuned before, the ids of the utterances that were held out.
    """

    cache: EncoderCache
    unheard_ids: list[str] | None = None


def load_starting_encoder(settings: Settings) -> StartingEncoder | None:
    """Load the encoder that the settings name, downloading it if need be, or return None.

    Raises:
        HsmmasrError: The encoder cannot be loaded, or the settings do not suit it.
    """
    name = settings.encoder.name
    _check_settings(settings)
    if not name:
        return None

    layers = settings.encoder.layer_numbers
    unheard_ids = None
    if os.path.isfile(name):
        model = load_model(Path(name))
        if model.front_end.encoder is None or model.front_end.readout is None:
            raise file_error(
                name, "is a model without an encoder, so training cannot start from it"
            )
        encoder = model.front_end.encoder
        layers = layers or model.front_end.readout.layers
        unheard_ids = model.training.get(UNHEARD_KEY)
    else:
        encoder = load_encoder(name)

    if settings.finetuning.epochs and not layers:
        depths = {max(round(share * encoder.depth), 1) for share in _FINETUNED_DEPTHS}
        layers = tuple(sorted(depths))

    highest = max(layers, default=encoder.depth)
    if highest > encoder.depth:
        raise HsmmasrError(
            f"{name}: has {encoder.depth} layers, so encoder.layers cannot name {highest}"
        )
    cache = EncoderCache.for_encoder(encoder.truncated(highest), settings, layers)
    return StartingEncoder(cache, unheard_ids)


def _check_settings(settings: Settings) -> None:
    if settings.encoder.name and settings.transform.splice:
        raise HsmmasrError("an encoder takes the place of spliced frames; set transform.splice=0")
    if settings.finetuning.epochs and not settings.encoder.name:
        raise HsmmasrError("there is no encoder to fine-tune; use the preset `finetuned`")
    if settings.finetuning.epochs and find_spec("torch") is None:
        raise HsmmasrError(
            "fine-tuning needs PyTorch, in an extra: pip install 'hsmmasr[finetune]'"
        )
