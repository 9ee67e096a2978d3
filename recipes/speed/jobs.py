"""How much faster two jobs train than one, by the clock, beside what the machine allows.

    python tools/benchmark_jobs.py CORPUS [--rounds N] [options of `hsmmasr train`]

Two separate trainings at once share nothing, so their gain is the machine's own from a second core. The load of a
shared machine drifts, so ratios are taken within each round.
"""

from __future__ import annotations

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, quantiles

from timing import HSMMASR, forwarding_parser, measure


def main() -> None:
    parser = forwarding_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--rounds", type=int, default=15, help="at least 2")
    arguments, options = parser.parse_known_args()
    threads, separate = [], []
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(2) as pool:

        def clock(jobs: int, name: str = "model") -> float:
            command = [*HSMMASR, "train", arguments.corpus, "-o", Path(temporary) / name]
            return measure([*command, *options, f"--jobs={jobs}"]).clock_seconds

        clock(2)  # warms the caches
        for _ in range(arguments.rounds):
            two, one = clock(2), clock(1)
            threads.append(one / two)
            separate.append(2 * one / mean(pool.map(clock, (1, 1), ("first", "second"))))
    for name, gains in (("Two jobs", threads), ("Two separate trainings", separate)):
        low, middle, high = quantiles(gains)
        print(f"{name}: {middle:.2f} times faster than one job; quartiles {low:.2f} and {high:.2f}")


if __name__ == "__main__":
    main()
