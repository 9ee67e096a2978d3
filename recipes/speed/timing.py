"""Measuring CPU time and peak memory, and describing the machine that they were measured on."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

# A program and its arguments.
Command = Sequence[str | Path]
# A row of a results file, by column.
Row = dict[str, Any]

# The start of a command line that runs the package with this Python.
HSMMASR = [sys.executable, "-m", "hsmmasr"]

# Commands run without these variables, as on a user's machine: there BLAS chooses its own kernel
# and threads, and modules are compiled only once.
_DEVELOPER_VARIABLES = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "OPENBLAS_NUM_THREADS",
    "PYTHONDONTWRITEBYTECODE",
)
# If a command fails, this many characters from the end of each of its outputs are shown.
_FAILURE_CHARACTERS = 2000

# This runs in a process of its own, so that it sees the same environment as the measured commands.
_DESCRIBE_MACHINE = """
import llvmlite.binding
import numpy  # This loads BLAS.
import threadpoolctl

from hsmmasr.kernels.products.matmul import QUANTIZED_BACKEND

print(llvmlite.binding.get_host_cpu_name())
print(QUANTIZED_BACKEND.__name__.split(".")[-1] if QUANTIZED_BACKEND else "float32")
for library in threadpoolctl.threadpool_info():
    print(library.get("architecture"))
"""


@dataclass(frozen=True)
class Cost:
    """What a command took, and what it printed.

    Attributes:
        cpu_seconds: Its user and system time, with those of its own children.
        clock_seconds: The time from its start to its end.
        peak_megabytes: The peak of its resident memory.
        output: Its standard output.
    """

    cpu_seconds: float
    clock_seconds: float
    peak_megabytes: float
    output: str

    @property
    def columns(self) -> dict[str, float]:
        """The CPU time and the memory, as columns of a results file."""
        return {"seconds": round(self.cpu_seconds, 2), "megabytes": round(self.peak_megabytes)}


def measure(
    command: Command, *, folder: Path | None = None, env: Mapping[str, str] | None = None
) -> Cost:
    """Run a command to its end and return its cost, or exit with its messages if it fails.

    Args:
        command: The program and its arguments.
        folder: The folder to run it in.
        env: Variables to add to its environment.
    """
    environment = {
        name: value for name, value in os.environ.items() if name not in _DEVELOPER_VARIABLES
    }
    environment.update(env or {})
    words = [str(word) for word in command]

    # Unlike `subprocess.run`, `wait4` gives the resources that this one child used. Nothing reads
    # while it waits, so the outputs go to files instead of pipes.
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started = time.perf_counter()
        child = subprocess.Popen(words, cwd=folder, env=environment, stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(child.pid, 0)
        clock_seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)

        stdout.seek(0)
        output = stdout.read()
        if child.returncode != 0:
            stderr.seek(0)
            messages = output[-_FAILURE_CHARACTERS:] + stderr.read()[-_FAILURE_CHARACTERS:]
            raise SystemExit(f"{command[0]} failed:\n{messages}")

    return Cost(
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        clock_seconds=clock_seconds,
        peak_megabytes=usage.ru_maxrss / 1024,  # Linux counts it in kilobytes.
        output=output,
    )


def add_release(parser: ArgumentParser) -> None:
    """Add the option that names the release to compare with."""
    parser.add_argument(
        "--release", type=Path, required=True, help="a checkout of an earlier release"
    )


def measure_beside_release(arguments: Command, release: Path, folder: Path) -> Row:
    """Run `hsmmasr` from an earlier release's checkout and then from this one, and compare them.

    Each has a subfolder of `folder` to work in, which is also its cache.
    """
    costs = []
    for name, checkout in (("release", release), ("current", Path(__file__).parents[2])):
        own_folder = folder.absolute() / name
        own_folder.mkdir(parents=True, exist_ok=True)
        variables = {"PYTHONPATH": str(checkout.absolute()), "NUMBA_CACHE_DIR": str(own_folder)}
        costs.append(measure([*HSMMASR, *arguments], folder=own_folder, env=variables))

    before, now = costs
    return {
        **{f"release_{column}": value for column, value in before.columns.items()},
        **now.columns,
        "release_clock": round(before.clock_seconds, 2),
        "clock": round(now.clock_seconds, 2),
        "share": round(now.cpu_seconds / before.cpu_seconds, 3),
        "clock_share": round(now.clock_seconds / before.clock_seconds, 3),
    }


def warm_kernel_cache() -> None:
    """Run the demo, so that later commands find the kernels of training and search compiled."""
    measure([*HSMMASR, "demo"])


def time_in_turns(*functions: Callable[[], object], runs: int = 5) -> list[list[float]]:
    """Return the CPU seconds of each function in each run, after one call of each to warm up.

    The functions take turns, so that a change in the machine's load touches all of them alike.
    """
    for function in functions:
        function()

    all_seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(runs):
        for function, seconds in zip(functions, all_seconds, strict=True):
            started = time.process_time()
            function()
            seconds.append(time.process_time() - started)
    return all_seconds


def comparison_rows(
    work: str,
    peer: str,
    peer_times: Sequence[float],
    our_times: Sequence[float],
    **extra_columns: Any,
) -> list[Row]:
    """Return a row for each pair of a peer's time and ours. A ratio above 1 means we are faster."""
    return [
        {
            "work": work,
            "peer": peer,
            "peer_seconds": round(peer_seconds, 4),
            "seconds": round(our_seconds, 4),
            "ratio": round(peer_seconds / our_seconds, 2),
            **extra_columns,
            **machine(),
        }
        for peer_seconds, our_seconds in zip(peer_times, our_times, strict=True)
    ]


@cache
def machine() -> dict[str, str]:
    """Return columns that name the processor, BLAS's kernel on it, and our own matrix products."""
    description = measure([sys.executable, "-c", _DESCRIBE_MACHINE]).output
    processor, products, *blas_kernels = description.split()
    return {
        "processor": processor,
        "blas": " ".join(blas_kernels) or "unknown",
        "products": products,
    }
