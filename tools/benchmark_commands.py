"""CPU time, clock time and peak memory of training, graph compilation and recognition, as whole commands.

    python tools/benchmark_commands.py TRAIN TEST -o FOLDER [options of `hsmmasr train`]

Recognition runs on one thread. The model, the graph and the hypotheses stay in FOLDER.
"""

from __future__ import annotations

import time
from pathlib import Path

from timing import HSMMASR, forwarding_parser, measure

import hsmmasr
from hsmmasr.formats.audio.files import read_audio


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
    load_graph, started = hsmmasr.load_graph, time.perf_counter()
    arcs = len(load_graph(graph).arcs)
    print(f"The graph has {arcs} arcs and opens in {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    main()
