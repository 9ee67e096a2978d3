"""The cache of compiled kernels, tried on a toy package in a new process after each change."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import hsmmasr

HELPER = """
from hsmmasr.kernels.jit import subroutine

@subroutine
def scaled(x):
    return 2 * x
"""

MAIN = """
from hsmmasr.kernels.jit import kernel
from .constants import OFFSET
from .inner import (
    helper,
)

@kernel
def work(x):
    return helper.scaled(x) + OFFSET
"""

# The kernel `work` depends on every module but the last. `work(1)` is 2 · 1 + 100.
TOY_FILES = {
    "__init__.py": "",
    "base.py": "BASE = 100\n",
    "constants.py": "from toy.base import BASE\nOFFSET = BASE + 0\n",
    "inner/__init__.py": "",
    "inner/helper.py": HELPER,
    "main.py": MAIN,
    "unrelated.py": "",
}

RECORDS = """
from collections import namedtuple

Old = namedtuple('Old', 'x')
ONE = Old(1)
"""

MAIN_WITH_A_RECORD = """
from hsmmasr.kernels.jit import kernel
from .records import ONE

@kernel
def first(record):
    return record.x

def work(x):
    return first(ONE) + x
"""


CALL_OF_WORK = """
import sys
from toy.main import work
print(work(1), int("numba" in sys.modules))
"""


class Outcome(NamedTuple):
    value: int
    compiled: bool


@pytest.fixture
def toy(tmp_path):
    """Return the folder of the toy package."""
    package = tmp_path / "toy"
    (package / "inner").mkdir(parents=True)
    for name, source in TOY_FILES.items():
        (package / name).write_text(source)
    return package


def run_kernel(toy, prelude=""):
    """Call the toy's `work(1)` in a new process, which first runs the code in `prelude`."""
    script = f"{prelude}\n{CALL_OF_WORK}"
    environment = os.environ | {"PYTHONPATH": str(Path(hsmmasr.__file__).parent.parent)}
    environment["NUMBA_CACHE_DIR"] = str(toy.parent / "cache")

    process = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=toy.parent, env=environment, capture_output=True
    )
    assert process.returncode == 0, process.stderr.decode()

    value, imported_numba = process.stdout.split()
    return Outcome(int(value), compiled=bool(int(imported_numba)))


def cached_files(toy):
    return list(toy.parent.glob("cache/*"))


def test_a_kernel_is_compiled_again_when_any_source_in_it_changes(toy):
    assert run_kernel(toy) == Outcome(value=102, compiled=True)

    (toy / "unrelated.py").write_text("CHANGED = True\n")
    assert run_kernel(toy) == Outcome(value=102, compiled=False)

    (toy / "inner/helper.py").write_text(HELPER.replace("2 * x", "3 * x"))
    assert run_kernel(toy) == Outcome(value=103, compiled=True)

    (toy / "base.py").write_text("BASE = 200\n")
    assert run_kernel(toy) == Outcome(value=203, compiled=True)

    # The stale compilations have not piled up.
    assert len(cached_files(toy)) == 1


def test_a_cache_that_names_a_type_which_is_gone_is_passed_over(toy):
    (toy / "records.py").write_text(RECORDS)
    (toy / "main.py").write_text(MAIN_WITH_A_RECORD)
    assert run_kernel(toy) == Outcome(value=2, compiled=True)

    (toy / "records.py").write_text(RECORDS.replace("Old", "New"))

    assert run_kernel(toy) == Outcome(value=2, compiled=True)


def test_damaged_machine_code_is_compiled_again(toy):
    run_kernel(toy)
    (path,) = cached_files(toy)
    path.write_bytes(path.read_bytes()[:-100])

    assert run_kernel(toy) == Outcome(value=102, compiled=True)


@pytest.mark.parametrize(
    "change",
    [
        "del codegen.CodeLibrary._get_compiled_object",
        "codegen.CodeLibrary._get_compiled_object = lambda self, another: None",
    ],
)
def test_kernels_run_uncached_if_numba_changes_its_private_parts(toy, change):
    outcome = run_kernel(toy, prelude=f"from numba.core import codegen\n{change}")

    assert outcome == Outcome(value=102, compiled=True)
    assert not cached_files(toy)
