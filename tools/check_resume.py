"""Kill training at random moments, give the same command again, and compare the model with an unbroken run's.

python tools/check_resume.py CORPUS [--kills 20] [options of `hsmmasr train`]
"""

from __future__ import annotations

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def clock_seconds(command: list[str | Path]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--kills", type=int, default=20)
    arguments, options = parser.parse_known_args()
    chance, kills, same = random.Random(0), 0, 0
    with tempfile.TemporaryDirectory() as temporary:
        model = Path(temporary) / "model"
        command = [
            sys.executable,
            "-m",
            "hsmmasr",
            "train",
            arguments.corpus,
            "-o",
            model,
            *options,
        ]
        seconds, expected = min(clock_seconds(command) for _ in range(2)), model.read_bytes()
        while kills < arguments.kills:
            model.unlink(missing_ok=True)
            child = subprocess.Popen(command, stderr=subprocess.DEVNULL)
            try:
                child.wait(chance.uniform(0, seconds))
            except subprocess.TimeoutExpired:
                child.send_signal(signal.SIGKILL)
                child.wait()
                clock_seconds(command)
                kills, same = kills + 1, same + (model.read_bytes() == expected)
        left = sorted(path.name for path in model.parent.iterdir() if path != model)
    print(
        f"{same} of {kills} killed runs resumed to the same bytes; left behind: {left or 'nothing'}"
    )
    sys.exit(same != kills)


if __name__ == "__main__":
    main()
