"""For `demo` and `test`: a virtual environment in .venv, with this checkout installed in it."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run_installed(requirement: str, *module_and_arguments: str) -> NoReturn:
    """Install the checkout as `requirement`, then run a module there and exit with its status."""
    os.chdir(ROOT)
    try:
        if not PYTHON.exists():
            subprocess.check_call(
                [os.environ.get("PYTHON") or sys.executable, "-m", "venv", ".venv"]
            )
        pip = [str(PYTHON), "-m", "pip", "--disable-pip-version-check"]
        subprocess.check_call([*pip, "install", "--quiet", "--editable", requirement])
        command = [str(PYTHON), "-m", *module_and_arguments]
        if (
            os.name != "nt"
        ):  # on Windows, exec would hand the console back before the command had ended
            os.execv(PYTHON, command)
        sys.exit(subprocess.call(command))
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
    except OSError as error:
        sys.exit(f"cannot set up .venv: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
