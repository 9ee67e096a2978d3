"""Front ends, Gaussian scoring, our own matrix product and a training pass, each beside its peer, on one thread.

pip install kaldi-native-fbank && apt-get install sptk
python -m recipes.speed.kernels CORPUS -o work [--lexicon FILE]
"""

from __future__ import annotations

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import kaldi_native_fbank
import numpy as np

import hsmmasr
from hsmmasr.acoustic.gaussians import GaussianScorer
from hsmmasr.features.mcep import MelCepstrum
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.results.table import Rows
from hsmmasr.kernels.products.matmul import QUANTIZED_BACKEND, matmul
from hsmmasr.training.data.work_folder import load_or_prepare_data
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from recipes.experiment import make_parser, publish
from recipes.speed.timing import beside, cpu_seconds, measure

RATE = 16000


def mfcc(signal: np.ndarray) -> Rows:
    options, samples = kaldi_native_fbank.MfccOptions(), signal.tolist()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 26
    # The peer is spared the conversion of its input and the fetching of its frames.
    peer, own = cpu_seconds(
        lambda: kaldi_native_fbank.OnlineMfcc(options).accept_waveform(RATE, samples),
        lambda: Mfcc(RATE, 400, 160, 13, 26)(signal),
    )
    return beside(f"MFCC of {len(signal) / RATE:.0f} s", "kaldi-native-fbank", peer, own)


def mel_cepstra(signal: np.ndarray, folder: Path) -> Rows:
    data = signal.tobytes()
    for tool in ("frame -l 400 -p 80 -n", "window -l 400 -L 512 -w 0 -n 1"):
        data = subprocess.run(
            ["sptk", *tool.split()], input=data, capture_output=True, check=True
        ).stdout
    (folder / "frames").write_bytes(data)
    command = ["sh", "-c", "sptk mcep -l 512 -m 24 -a 0.42 -e 1e-8 frames > cepstra"]
    peer = [measure(command, folder=folder).cpu_seconds for _ in range(3)]
    (own,) = cpu_seconds(lambda: MelCepstrum(RATE, 400, 80, 25)(signal), runs=3)
    return beside(f"Mel-cepstra of {len(signal) / RATE:.0f} s", "SPTK's mcep", peer, own)


def scoring(model: hsmmasr.Model, features: np.ndarray) -> Rows:
    """The product is [x, x²] of each block of frames by the Gaussians' coefficients, without mixing or logarithms."""
    stream, blocks = model.acoustic.streams[0], np.split(features[: 128 * 60], 60)
    scorer = GaussianScorer(
        model.acoustic.streams, model.acoustic.bank, np.arange(stream.tree.leaf_count)[:, None]
    )
    matrix = np.ones(
        (2 * stream.dimension, sum(len(each.mixtures.means) for each in model.acoustic.streams)),
        np.float32,
    )
    expanded, result = (
        np.hstack([blocks[0], blocks[0] ** 2]),
        np.empty((128, matrix.shape[1]), np.float32),
    )
    peer, own = cpu_seconds(
        lambda: [np.matmul(expanded, matrix, out=result) for _ in blocks],
        lambda: [scorer(block) for block in blocks],
    )
    return beside("Dense Gaussian scoring", "Its matrix product alone, by BLAS", peer, own)


def rough_products() -> Rows:
    """On a processor for which we have none, BLAS does all products."""
    left, right = (
        np.random.default_rng(0).random(shape, np.float32) for shape in ((1000, 768), (768, 3072))
    )
    works = (partial(matmul, left, right, quantized=rough) for rough in (False, True))
    return (
        beside("A matrix product in 16 bits", "BLAS in float32", *cpu_seconds(*works))
        if QUANTIZED_BACKEND
        else []
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lexicon", type=Path)
    arguments = parser.parse_args()
    corpus = hsmmasr.read_corpus(arguments.corpus)
    signal = (
        np.concatenate([read_audio(each.path).resampled(RATE).samples for each in corpus[:60]])[
            : 120 * RATE
        ]
        * 32768
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder, passes = Path(temporary), []
        rows = [*mfcc(signal), *mel_cepstra(signal[: 30 * RATE], folder), *rough_products()]
        for preset in ("hmm", "default"):
            model = hsmmasr.train(
                corpus,
                lexicon=arguments.lexicon,
                preset=preset,
                settings={"training.tune": False},
                work=folder,
            )
            data, _ = load_or_prepare_data(corpus, set(), model.lexicon, model.settings, folder, 1)
            passes.append(
                partial(EStep(data, model.settings, 1), model.acoustic, [tied_statistics])
            )
        rows += beside("An HSMM's training pass", "Our HMM's", *cpu_seconds(*passes))
        rows += scoring(model, np.vstack([shard.load("features") for shard in data.shards]))
    publish(rows, arguments.output / "kernels.csv")


if __name__ == "__main__":
    main()
