"""Front ends, Gaussian scoring and a training pass, each beside its peer: medians of CPU time on one thread.

pip install kaldi-native-fbank && apt-get install sptk
python tools/benchmark_kernels.py CORPUS [--lexicon FILE]
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import kaldi_native_fbank
import numpy as np
from timing import measure

import hsmmasr
from hsmmasr.acoustic.gaussians import Scorer
from hsmmasr.features.mcep import MelCepstrum
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.training.data.workspace import cached_data
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.expectation import Expectation

RATE, RUNS = 16000, 5


def seconds(*works: Callable[[], object]) -> list[float]:
    """The works take turns, so that a change in the machine's load touches all alike. The first round warms up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(RUNS + 1):
        for own, work in zip(times, works, strict=True):
            started = time.process_time()
            work()
            own.append(time.process_time() - started)
    return [median(own[1:]) for own in times]


def mfcc(signal: np.ndarray) -> None:
    options, samples = kaldi_native_fbank.MfccOptions(), signal.tolist()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 26
    # The peer is spared the conversion of its input and the fetching of its frames.
    peer, own = seconds(
        lambda: kaldi_native_fbank.OnlineMfcc(options).accept_waveform(RATE, samples),
        lambda: Mfcc(RATE, 400, 160, 13, 26)(signal),
    )
    print(
        f"MFCC of {len(signal) / RATE:.0f} s: kaldi-native-fbank {peer:.3f} s, hsmmasr {own:.3f} s, "
        f"{peer / own:.1f} times faster"
    )


def mel_cepstra(signal: np.ndarray, folder: Path) -> None:
    data = signal.tobytes()
    for tool in ("frame -l 400 -p 80 -n", "window -l 400 -L 512 -w 0 -n 1"):
        data = subprocess.run(["sptk", *tool.split()], input=data, capture_output=True, check=True).stdout
    (folder / "frames").write_bytes(data)
    command = ["sh", "-c", "sptk mcep -l 512 -m 24 -a 0.42 -e 1e-8 frames > cepstra"]
    peer = median(measure(command, folder=folder).cpu_seconds for _ in range(3))
    (own,) = seconds(lambda: MelCepstrum(RATE, 400, 80, 25)(signal))
    print(
        f"Mel-cepstra of {len(signal) / RATE:.0f} s: SPTK {peer:.3f} s, hsmmasr {own:.3f} s, {peer / own:.1f} "
        "times faster"
    )


def scoring(model: hsmmasr.Model, features: np.ndarray) -> None:
    """The product is [x, x²] of each block of frames by the Gaussians' coefficients, without mixing or logarithms."""
    stream, blocks = model.acoustic.streams[0], np.split(features[: 128 * 60], 60)
    scorer = Scorer(model.acoustic.streams, model.acoustic.bank, np.arange(stream.tree.leaf_count)[:, None])
    matrix = np.ones(
        (2 * stream.dimension, sum(len(each.mixtures.means) for each in model.acoustic.streams)), np.float32
    )
    expanded, result = np.hstack([blocks[0], blocks[0] ** 2]), np.empty((128, matrix.shape[1]), np.float32)
    peer, own = seconds(
        lambda: [np.matmul(expanded, matrix, out=result) for _ in blocks], lambda: [scorer(block) for block in blocks]
    )
    rate = 2 * matrix.size * 128 * len(blocks) / 1e9
    print(
        f"Scoring {matrix.shape[1]} Gaussians: matrix product {rate / peer:.0f} GFLOP/s, hsmmasr "
        f"{rate / own:.0f}, {100 * peer / own:.0f}% of its rate"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lexicon", type=Path)
    arguments = parser.parse_args()
    corpus = hsmmasr.read_corpus(arguments.corpus)
    signal = (
        np.concatenate([read_audio(each.path).resampled(RATE).samples for each in corpus[:60]])[: 120 * RATE] * 32768
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder, passes = Path(temporary), []
        mfcc(signal)
        mel_cepstra(signal[: 30 * RATE], folder)
        for preset in ("hmm", "default"):
            model = hsmmasr.train(
                corpus, lexicon=arguments.lexicon, preset=preset, settings={"training.tune": False}, work=folder
            )
            data, _ = cached_data(corpus, set(), model.lexicon, model.settings, folder, 1)
            passes.append(partial(Expectation(data, model.settings, 1), model.acoustic, [tied_statistics]))
        hmm, hsmm = seconds(*passes)
        frames = sum(sum(shard.frames) for shard in data.shards)
        print(f"A pass over {frames} frames: HMM {hmm:.3f} s, HSMM {hsmm:.3f} s, {hsmm / hmm:.2f} times its cost")
        scoring(model, np.vstack([shard.load("features") for shard in data.shards]))


if __name__ == "__main__":
    main()
