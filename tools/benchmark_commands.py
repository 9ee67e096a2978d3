"""CPU time, clock time and peak memory of training, graph compilation and recognition, as whole commands.

    python tools/benchmark_commands.py TRAIN TEST -o FOLDER [options of `hsmmasr train`]

Recognition runs on one thread. The model, the graph and the hypotheses stay in FOLDER.
"""

from __future__ import annotations

import os

# As the command does, before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from pathlib import Path

from timing import HSMMASR, forwarding_parser, measure

import hsmmasr
from hsmmasr.features.encoders.encoder import RATE
from hsmmasr.features.pipeline import played
from hsmmasr.formats.audio.files import read_audio


def encoder_seconds(model: Path, corpus: Path) -> float:
    front_end, total = hsmmasr.load_model(model).front_end, 0.0
    for each in hsmmasr.read_corpus(corpus) if front_end.encoder else ():
        samples = played(each, RATE).resampled(RATE).samples
        started = time.process_time()
        list(front_end.encoder.windows(samples, front_end.readout.layers))
        total += time.process_time() - started
    return total


def main() -> None:
    parser = forwarding_parser(__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    arguments, options = parser.parse_known_args()
    model, graph, hypotheses = (arguments.output / name for name in ("model", "graph", "hypotheses"))
    for name, command in {
        "train": [arguments.train, "-o", model, *options],
        "graph": ["-m", model, "-o", graph],
        "recognize": [arguments.test, "-m", model, "--graph", graph, "-o", hypotheses, "--jobs", "1"],
    }.items():
        cost = measure([*HSMMASR, name, *command])
        print(
            f"{name}: {cost.cpu_seconds:.1f} CPU seconds, {cost.clock_seconds:.1f} by the clock, "
            f"{cost.peak_megabytes:.0f} MB",
            flush=True,
        )
    audio = sum(read_audio(each.path, each.start, each.end).seconds for each in hsmmasr.read_corpus(arguments.test))
    print(
        f"Recognition takes {cost.cpu_seconds / audio:.4f} of the audio's length. "
        f"{hsmmasr.score(arguments.test, hypotheses)}"
    )
    print(f"By letters: {hsmmasr.score(arguments.test, hypotheses, characters=True)}")
    if seconds := encoder_seconds(model, arguments.test):
        print(f"The encoder alone: {seconds:.1f} CPU seconds; recognition, {cost.cpu_seconds / seconds:.2f} times that")
    load_graph, started = hsmmasr.load_graph, time.perf_counter()
    arcs = len(load_graph(graph).arcs)
    print(f"The graph has {arcs} arcs and opens in {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    main()
