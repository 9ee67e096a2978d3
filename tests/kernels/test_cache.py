"""A small package of kernels, run in a new process after each change."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import hsmmasr

FILES = {
    "__init__.py": "",
    "base.py": "BASE = 100\n",
    "constants.py": "from toy.base import BASE\nOFFSET = BASE + 0\n",
    "inner/__init__.py": "",
    "inner/helper.py": "from hsmmasr.kernels.jit import subroutine\n@subroutine\ndef scaled(x):\n    return 2 * x\n",
    "main.py": "from hsmmasr.kernels.jit import kernel\nfrom .constants import OFFSET\n"
    "from .inner import (\n    helper,\n)\n@kernel\ndef work(x):\n    return helper.scaled(x) + OFFSET\n",
    "unrelated.py": "",
}


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy/inner").mkdir(parents=True)
    for name, source in FILES.items():
        (tmp_path / "toy" / name).write_text(source)
    return tmp_path / "toy"


def outcome(toy, before=""):
    """What the kernel gives, and whether it came from the cache."""
    script = f"{before}\nfrom toy.main import work\nprint(work(1), len(work.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": str(Path(hsmmasr.__file__).parent.parent)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=toy.parent, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return tuple(map(int, done.stdout.split()))


def test_a_kernel_is_compiled_again_when_any_source_in_it_changes(toy):
    assert outcome(toy) == (102, 0)
    (toy / "unrelated.py").write_text("CHANGED = True\n")
    assert outcome(toy) == (102, 1)
    (toy / "inner/helper.py").write_text(FILES["inner/helper.py"].replace("2 * x", "3 * x"))
    assert outcome(toy) == (103, 0)
    (toy / "base.py").write_text("BASE = 200\n")
    assert outcome(toy) == (203, 0)
    assert len(list(toy.rglob("*.nbc"))) <= 1


def test_a_cache_that_names_a_type_which_is_gone_is_passed_over(toy):
    records = "from collections import namedtuple\nOld = namedtuple('Old', 'x')\nONE = Old(1)\n"
    (toy / "records.py").write_text(records)
    (toy / "main.py").write_text(
        "from hsmmasr.kernels.jit import kernel\nfrom .records import ONE\n"
        "@kernel\ndef first(record):\n    return record.x\n"
        "def work(x):\n    return first(ONE) + x\nwork.stats = first.stats\n"
    )
    assert outcome(toy) == (2, 0)
    (toy / "records.py").write_text(records.replace("Old", "New"))
    assert outcome(toy) == (2, 0)


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del caching.FunctionCache",
        "caching.FunctionCache.__init__ = lambda self, function, another: None",
        "caching.IndexDataCacheFile.__init__ = lambda self, **renamed: None",
    ],
)
def test_kernels_run_uncached_if_numba_changes_its_private_classes(toy, change):
    assert outcome(toy, f"from numba.core import caching\n{change}") == (102, 0)
    assert not list(toy.rglob("*.nbi"))
