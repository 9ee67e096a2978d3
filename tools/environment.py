"""Set up the virtual environment that `tools/demo` and `tools/test` run in.

It lies in .venv, and has this checkout installed in it. The variable PYTHON names the interpreter
to make it with, which is otherwise the one that runs this.
"""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

IS_WINDOWS = os.name == "nt"
ROOT = Path(__file__).resolve().parent.parent
VENV_PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if IS_WINDOWS else "bin/python")

# The status that a shell gives to a command that Ctrl-C has ended.
_INTERRUPTED_STATUS = 130


def run_installed(requirement: str, *module_and_arguments: str) -> NoReturn:
    """Install the checkout as `requirement`, then run a module there and exit with its status."""
    os.chdir(ROOT)
    try:
        _install(requirement)
        _hand_over_to([str(VENV_PYTHON), "-m", *module_and_arguments])
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
    except OSError as error:
        sys.exit(f"cannot set up .venv: {error}")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED_STATUS)


def _install(requirement: str) -> None:
    """Make the environment if there is none, and install a requirement in it as editable."""
    if not VENV_PYTHON.exists():
        base_python = os.environ.get("PYTHON") or sys.executable
        subprocess.check_call([base_python, "-m", "venv", ".venv"])

    pip = [str(VENV_PYTHON), "-m", "pip", "--disable-pip-version-check"]
    subprocess.check_call([*pip, "install", "--quiet", "--editable", requirement])


def _hand_over_to(command: list[str]) -> NoReturn:
    """Run a command in place of this process."""
    if IS_WINDOWS:
        # There, exec would hand the console back before the command had ended.
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)
