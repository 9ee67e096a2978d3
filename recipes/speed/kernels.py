"""Time the front ends, Gaussian scoring, our matrix product and a training pass, beside peers.

    pip install kaldi-native-fbank && apt-get install sptk
    python -m recipes.speed.kernels CORPUS -o work [--lexicon FILE]

Everything runs on one thread.
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import kaldi_native_fbank
import numpy as np

import hsmmasr
from hsmmasr import Model, Utterance
from hsmmasr.acoustic.gaussians import GaussianScorer
from hsmmasr.features.mcep import MelCepstrum
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.kernels.products.matmul import QUANTIZED_BACKEND, matmul
from hsmmasr.training.data.work_folder import load_or_prepare_data
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from recipes.experiment import make_parser, publish
from recipes.speed.timing import Row, comparison_rows, measure, time_in_turns

RATE = 16000

# The front ends get their speech from this many of the corpus's first recordings.
_RECORDING_COUNT = 60
# MFCCs are timed on this much of it.
_MFCC_SECONDS = 120
# Mel-cepstra cost far more, and are timed on this much.
_MCEP_SECONDS = 30
# For the same reason, they get only this many runs.
_MCEP_RUNS = 3
# Both of our front ends use frames of 25 ms.
_WINDOW_SAMPLES = 400
_MEL_FILTERS = 26

# SPTK's commands for the same analysis as ours: order 24, every 5 ms, under a Blackman window.
_SPTK_FRAMING = ("sptk frame -l 400 -p 80 -n", "sptk window -l 400 -L 512 -w 0 -n 1")
_SPTK_MCEP = "sptk mcep -l 512 -m 24 -a 0.42 -e 1e-8 frames > cepstra"

# Gaussians are timed on this many blocks of frames.
_BLOCK_COUNT = 60
_BLOCK_FRAMES = 128


def read_speech(corpus: Sequence[Utterance]) -> np.ndarray:
    """Join the first recordings of a corpus, on the scale of 16-bit samples that the peers use."""
    signals = [
        read_audio(utterance.path).resampled(RATE).samples
        for utterance in corpus[:_RECORDING_COUNT]
    ]
    return np.concatenate(signals) * 32768


def compare_mfcc(signal: np.ndarray) -> list[Row]:
    """Time MFCCs. The peer is spared converting its input and handing back its frames."""
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = _MEL_FILTERS
    sample_list = signal.tolist()

    def run_peer() -> None:
        kaldi_native_fbank.OnlineMfcc(options).accept_waveform(RATE, sample_list)

    def run_ours() -> None:
        mfcc = Mfcc(RATE, window=_WINDOW_SAMPLES, shift=160, coefficients=13, filters=_MEL_FILTERS)
        mfcc(signal)

    peer_times, our_times = time_in_turns(run_peer, run_ours)
    work = f"MFCC of {len(signal) / RATE:.0f} s"
    return comparison_rows(work, "kaldi-native-fbank", peer_times, our_times)


def compare_mel_cepstra(signal: np.ndarray, folder: Path) -> list[Row]:
    """Time mel-cepstral analysis. The peer is spared cutting and windowing its frames."""
    data = signal.tobytes()
    for command in _SPTK_FRAMING:
        data = subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout
    (folder / "frames").write_bytes(data)
    peer_times = [
        measure(["sh", "-c", _SPTK_MCEP], folder=folder).cpu_seconds for _ in range(_MCEP_RUNS)
    ]

    def run_ours() -> None:
        mel_cepstrum = MelCepstrum(RATE, window=_WINDOW_SAMPLES, shift=80, coefficients=25)
        mel_cepstrum(signal)

    (our_times,) = time_in_turns(run_ours, runs=_MCEP_RUNS)
    work = f"Mel-cepstra of {len(signal) / RATE:.0f} s"
    return comparison_rows(work, "SPTK's mcep", peer_times, our_times)


def compare_matrix_products() -> list[Row]:
    """Time our 16-bit product on an encoder's widest layer, if this processor has such a kernel."""
    if QUANTIZED_BACKEND is None:
        return []

    left = np.random.default_rng(0).random((1000, 768), np.float32)
    right = np.random.default_rng(0).random((768, 3072), np.float32)
    blas_times, our_times = time_in_turns(
        partial(matmul, left, right, quantized=False),
        partial(matmul, left, right, quantized=True),
    )
    return comparison_rows("A matrix product in 16 bits", "BLAS in float32", blas_times, our_times)


def train_system(
    corpus: Sequence[Utterance], lexicon: Path | None, preset: str, folder: Path
) -> tuple[Model, EStep]:
    """Train a model, and return it with the E-step over its training data."""
    model = hsmmasr.train(
        corpus, lexicon=lexicon, preset=preset, settings={"training.tune": False}, work=folder
    )
    data, _ = load_or_prepare_data(
        corpus,
        held_out_ids=set(),
        lexicon=model.lexicon,
        settings=model.settings,
        work_folder=folder,
        jobs=1,
    )
    return model, EStep(data, model.settings, jobs=1)


def compare_trained_models(
    corpus: Sequence[Utterance], lexicon: Path | None, folder: Path
) -> list[Row]:
    """Time an HSMM's training pass beside an HMM's, and then the HSMM's Gaussians."""
    hmm, hmm_estep = train_system(corpus, lexicon, "hmm", folder)
    hsmm, hsmm_estep = train_system(corpus, lexicon, "default", folder)

    hmm_times, hsmm_times = time_in_turns(
        partial(hmm_estep, hmm.acoustic, [tied_statistics]),
        partial(hsmm_estep, hsmm.acoustic, [tied_statistics]),
    )
    rows = comparison_rows("An HSMM's training pass", "Our HMM's", hmm_times, hsmm_times)

    features = np.vstack([shard.load("features") for shard in hsmm_estep.data.shards])
    return rows + compare_gaussian_scoring(hsmm, features)


def compare_gaussian_scoring(model: Model, features: np.ndarray) -> list[Row]:
    """Time the scoring of all Gaussians, beside the matrix product that could do most of it.

    That product is of each block's [x, x²] by the Gaussians' coefficients. It neither mixes the
    components nor takes logarithms.
    """
    streams = model.acoustic.streams
    blocks = np.split(features[: _BLOCK_COUNT * _BLOCK_FRAMES], _BLOCK_COUNT)

    # These senones use every density. The model of a small corpus has several streams.
    leaf_counts = np.array([stream.tree.leaf_count for stream in streams])
    senones = np.arange(leaf_counts.max())[:, None] % leaf_counts
    scorer = GaussianScorer(streams, model.acoustic.bank, senones)

    # Only the shapes matter to the time of the product.
    gaussian_count = sum(len(stream.mixtures.means) for stream in streams)
    coefficients = np.ones((2 * streams[0].dimension, gaussian_count), np.float32)
    expanded_block = np.hstack([blocks[0], blocks[0] ** 2])
    product = np.empty((_BLOCK_FRAMES, gaussian_count), np.float32)

    blas_times, our_times = time_in_turns(
        lambda: [np.matmul(expanded_block, coefficients, out=product) for _ in blocks],
        lambda: [scorer(block) for block in blocks],
    )
    peer = "Its matrix product alone, by BLAS"
    return comparison_rows("Dense Gaussian scoring", peer, blas_times, our_times)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="transcribed speech to train on")
    parser.add_argument("--lexicon", type=Path, help="the pronunciations of its words")
    arguments = parser.parse_args()

    corpus = hsmmasr.read_corpus(arguments.corpus)
    speech = read_speech(corpus)

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        rows = compare_mfcc(speech[: _MFCC_SECONDS * RATE])
        rows += compare_mel_cepstra(speech[: _MCEP_SECONDS * RATE], folder)
        rows += compare_matrix_products()
        rows += compare_trained_models(corpus, arguments.lexicon, folder)
    publish(rows, arguments.output / "kernels.csv")


if __name__ == "__main__":
    main()
