"""Running child commands for the benchmarks, with their CPU time and peak memory."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

HSMMASR = [sys.executable, "-m", "hsmmasr"]


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    clock_seconds: float
    peak_megabytes: float
    output: str


def forwarding_parser(description: str | None) -> argparse.ArgumentParser:
    """For benchmarks that hand unknown options to `hsmmasr train`, which must not be read as abbreviations."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )


def measure(command: Sequence[str | Path], *, folder: Path | None = None, env: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end. CPU time is user plus system, its own children included."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env={**os.environ, **(env or {})},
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
