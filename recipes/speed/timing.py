"""CPU time and peak memory for the benchmarks, and the machine that they were measured on."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

HSMMASR = [sys.executable, "-m", "hsmmasr"]
# Commands run as on a user's machine, where BLAS chooses for itself and modules are compiled once.
_UNUSUAL = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "OPENBLAS_NUM_THREADS",
    "PYTHONDONTWRITEBYTECODE",
)


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    clock_seconds: float
    peak_megabytes: float
    output: str

    @property
    def columns(self) -> dict[str, float]:
        return {"seconds": round(self.cpu_seconds, 2), "megabytes": round(self.peak_megabytes)}


@cache
def machine() -> dict[str, str]:
    """Columns for a results file: the processor, and the kernels that BLAS and our own products use on it."""
    script = (
        "import llvmlite.binding, numpy, threadpoolctl; from hsmmasr.kernels.products.matmul import QUANTIZED_BACKEND; "
        "print(llvmlite.binding.get_host_cpu_name(), QUANTIZED_BACKEND.__name__.split('.')[-1] if QUANTIZED_BACKEND else 'float32', "
        "*(each.get('architecture') for each in threadpoolctl.threadpool_info()))"
    )
    processor, rough, *blas = measure([sys.executable, "-c", script]).output.split()
    return {
        "processor": processor,
        "blas": " ".join(blas) or "unknown",
        "products": rough,
    }


def cpu_seconds(*works: Callable[[], object], runs: int = 5) -> list[list[float]]:
    """Of each work in each run. They take turns, so that a change in load touches all alike, after one to warm up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(runs + 1):
        for own, work in zip(times, works, strict=True):
            started = time.process_time()
            work()
            own.append(time.process_time() - started)
    return [own[1:] for own in times]


def beside(
    work: str, peer: str, theirs: Sequence[float], ours: Sequence[float], **more: Any
) -> list[dict[str, Any]]:
    """A results file's rows: one for each pair of runs."""
    return [
        {
            "work": work,
            "peer": peer,
            "peer_seconds": round(a, 4),
            "seconds": round(b, 4),
            "ratio": round(a / b, 2),
        }
        | more
        | machine()
        for a, b in zip(theirs, ours, strict=True)
    ]


def measure(
    command: Sequence[str | Path],
    *,
    folder: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> Cost:
    """Run a command to its end. CPU time is user plus system, its own children included."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env={**{k: v for k, v in os.environ.items() if k not in _UNUSUAL}, **(env or {})},
            stdout=output,
            stderr=errors,
        )
        _, status, usage = os.wait4(child.pid, 0)
        clock = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise SystemExit(
                f"{command[0]} failed:\n{output.read()[-2000:]}{errors.read()[-2000:]}"
            )
        return Cost(usage.ru_utime + usage.ru_stime, clock, usage.ru_maxrss / 1024, output.read())
