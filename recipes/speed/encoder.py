"""Time a pretrained encoder beside PyTorch, from samples to the last layer, on one thread.

    pip install '.[reference]'
    python -m recipes.speed.encoder CORPUS -o work [--encoders NAME...]

`transformers` pads Whisper's input to 30 seconds, and we do not. So two inputs are timed: 30
seconds, where the padding makes no difference, and the length of one sentence.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
import transformers

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.features.encoders.encoder import ENCODER_RATE
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import Row, comparison_rows, time_in_turns

# Runs an encoder on samples at ENCODER_RATE.
Encode = Callable[[np.ndarray], object]

# The lengths of the inputs: Whisper's whole window, and one sentence.
_INPUT_SECONDS = (30, 6)
# They are cut from this many of the corpus's first recordings, joined.
_RECORDING_COUNT = 30
# Each is timed this often.
_RUNS = 3


def load_pytorch_encoder(name: str) -> Encode:
    """Return the forward pass by `transformers`, with its own feature extraction."""
    model = transformers.AutoModel.from_pretrained(name).eval()
    encoder = model.encoder if model.config.model_type == "whisper" else model
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name)
    input_name = extractor.model_input_names[0]

    @torch.inference_mode()
    def encode(samples: np.ndarray) -> object:
        inputs = extractor(samples, sampling_rate=ENCODER_RATE, return_tensors="pt")
        return encoder(inputs[input_name])

    return encode


def load_our_encoder(name: str) -> Encode:
    """Return our own forward pass."""
    encoder = load_encoder(name)

    def encode(samples: np.ndarray) -> object:
        return list(encoder.windows(samples, layers=[encoder.depth]))

    return encode


def read_speech(corpus: Sequence[Utterance]) -> np.ndarray:
    """Join the first recordings of a corpus, at the encoders' sample rate."""
    signals = [
        read_audio(utterance.path).resampled(ENCODER_RATE).samples
        for utterance in corpus[:_RECORDING_COUNT]
    ]
    return np.concatenate(signals)


def compare_encoder(name: str, speech: np.ndarray) -> list[Row]:
    """Time both implementations of one encoder on each length of input."""
    pytorch_encode = load_pytorch_encoder(name)
    our_encode = load_our_encoder(name)
    pytorch_version = torch.__version__.split("+")[0]  # Without a suffix such as `+cpu`.
    peer = f"PyTorch {pytorch_version}"

    rows = []
    for seconds in _INPUT_SECONDS:
        samples = speech[: seconds * ENCODER_RATE]
        peer_times, our_times = time_in_turns(
            partial(pytorch_encode, samples), partial(our_encode, samples), runs=_RUNS
        )
        rows += comparison_rows(f"{name}, {seconds} s", peer, peer_times, our_times)
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="speech to encode")
    parser.add_argument(
        "--encoders",
        nargs="+",
        default=["openai/whisper-small", "facebook/wav2vec2-base-960h"],
        help="names on Hugging Face",
    )
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    speech = read_speech(hsmmasr.read_corpus(arguments.corpus))

    rows = []
    for name in arguments.encoders:
        rows += compare_encoder(name, speech)
    publish(rows, arguments.output / "encoder.csv")


if __name__ == "__main__":
    main()
