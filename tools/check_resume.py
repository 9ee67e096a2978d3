"""Check that training resumes to the same model after it has been killed.

    python tools/check_resume.py CORPUS [--kills 20] [options of `hsmmasr train`]

Each trial kills training at a random moment and gives the same command again. The model must then
equal that of an unbroken run, byte for byte.
"""

from __future__ import annotations

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

Command = Sequence[str | Path]


def run_to_end(command: Command) -> float:
    """Run a command that must succeed, and return the seconds that it took by the clock."""
    started = time.perf_counter()
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - started


def kill_after(command: Command, seconds: float) -> bool:
    """Start a command and kill it after some seconds. Return False if it had ended by then."""
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGKILL)
        process.wait()
        return True
    return False


def count_identical_resumptions(command: Command, model: Path, kills: int) -> int:
    """Kill and resume training so many times, and count how often the model comes out the same."""
    # The first run may have to compile kernels, so the shorter of two is the usual time.
    usual_seconds = min(run_to_end(command) for _ in range(2))
    expected = model.read_bytes()

    rng = random.Random(0)
    killed = 0
    identical = 0
    while killed < kills:
        model.unlink(missing_ok=True)
        if not kill_after(command, rng.uniform(0, usual_seconds)):
            continue
        killed += 1

        run_to_end(command)
        if model.read_bytes() == expected:
            identical += 1
    return identical


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("corpus", type=Path, help="the corpus to train on")
    parser.add_argument("--kills", type=int, default=20, help="how many trials (default: 20)")
    arguments, options = parser.parse_known_args()

    with tempfile.TemporaryDirectory() as temporary:
        model = Path(temporary) / "model"
        train = [sys.executable, "-m", "hsmmasr", "train"]
        command = [*train, arguments.corpus, "-o", model, *options]
        identical = count_identical_resumptions(command, model, arguments.kills)
        leftovers = sorted(path.name for path in model.parent.iterdir() if path != model)

    print(
        f"{identical} of {arguments.kills} killed runs resumed to the same bytes; "
        f"left behind: {leftovers or 'nothing'}"
    )
    return 0 if identical == arguments.kills else 1


if __name__ == "__main__":
    sys.exit(main())
