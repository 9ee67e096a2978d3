"""Running child commands for the benchmarks, with their CPU time and peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HSMMASR = [sys.executable, "-m", "hsmmasr"]
# Commands run as on a user's machine, where BLAS chooses for itself and modules are compiled once.
_UNUSUAL = "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE"


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    clock_seconds: float
    peak_megabytes: float
    output: str


@cache
def machine() -> dict[str, str]:
    """Columns for a results file: the processor, and the kernels that BLAS and our own products use on it."""
    script = (
        "import llvmlite.binding, numpy, threadpoolctl; from hsmmasr.kernels.matmul import HAS_BFLOAT; "
        "print(llvmlite.binding.get_host_cpu_name(), HAS_BFLOAT, "
        "*(each.get('architecture') for each in threadpoolctl.threadpool_info()))"
    )
    processor, rough, *blas = measure([sys.executable, "-c", script]).output.split()
    return {
        "processor": processor,
        "blas": " ".join(blas) or "unknown",
        "products": "bfloat16" if rough == "True" else "float32",
    }


def measure(command: Sequence[str | Path], *, folder: Path | None = None, env: Mapping[str, str] | None = None) -> Cost:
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
            raise SystemExit(f"{command[0]} failed:\n{output.read()[-2000:]}{errors.read()[-2000:]}")
        return Cost(usage.ru_utime + usage.ru_stime, clock, usage.ru_maxrss / 1024, output.read())
