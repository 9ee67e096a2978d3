"""A pretrained encoder's forward pass beside PyTorch's, from samples to the last layer, on one thread.

    pip install '.[reference]'
    python -m recipes.speed.encoder CORPUS -o work [--encoders NAME...]

`transformers` pads Whisper's input to 30 seconds, and we do not. So the same 30 seconds are timed, where that makes
no difference, and also one sentence.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
import transformers

import hsmmasr
from hsmmasr.features.encoders.encoder import ENCODER_RATE, Encoder
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import beside, cpu_seconds

SECONDS = 30, 6


def peer_of(name: str) -> Callable[[np.ndarray], object]:
    model = transformers.AutoModel.from_pretrained(name).eval()
    layers = model.encoder if model.config.model_type == "whisper" else model
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name)

    @torch.inference_mode()
    def encode(samples: np.ndarray) -> object:
        return layers(
            extractor(samples, sampling_rate=ENCODER_RATE, return_tensors="pt")[
                extractor.model_input_names[0]
            ]
        )

    return encode


def ours(encoder: Encoder, samples: np.ndarray) -> object:
    return list(encoder.windows(samples, [encoder.depth]))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument(
        "--encoders", nargs="+", default=["openai/whisper-small", "facebook/wav2vec2-base-960h"]
    )
    arguments, rows = parser.parse_args(), []
    torch.set_num_threads(1)
    recordings = (read_audio(each.path) for each in hsmmasr.read_corpus(arguments.corpus)[:30])
    speech = np.concatenate([each.resampled(ENCODER_RATE).samples for each in recordings])
    for name in arguments.encoders:
        works = peer_of(name), partial(ours, load_encoder(name))
        for seconds in SECONDS:
            times = cpu_seconds(
                *(partial(work, speech[: seconds * ENCODER_RATE]) for work in works), runs=3
            )
            rows += beside(
                f"{name}, {seconds} s", f"PyTorch {torch.__version__.split('+')[0]}", *times
            )
    publish(rows, arguments.output / "encoder.csv")


if __name__ == "__main__":
    main()
