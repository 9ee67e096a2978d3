"""The package as users get it. Dependencies come from the running environment, so nothing is downloaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_demo_runs(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "hsmmasr", source / "hsmmasr", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        call(*PIP, "wheel", *OFFLINE, "-w", tmp_path, source)
        package = next(tmp_path.glob("*.whl"))
    elif shutil.which("git"):
        identity = (
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        )
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
            call("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    else:
        pytest.skip("needs git")
    call(*PIP, "install", *OFFLINE, "--target", site, package)
    shutil.rmtree(source, ignore_errors=True)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}

    assert str(site) in call(
        sys.executable, "-c", "import hsmmasr; print(hsmmasr.__file__)", **options
    )
    output = call(
        next(site.glob("*/hsmmasr.exe" if os.name == "nt" else "bin/hsmmasr")), "demo", **options
    )
    assert float(output.split("Error rate ")[1].split("%")[0]) < 15
    assert sum(path.stat().st_size for path in (site / "hsmmasr/sample").rglob("*")) < 4e6
