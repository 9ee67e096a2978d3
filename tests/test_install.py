"""The package works as users get it, from a wheel or from a git repository.

Its dependencies come from the running environment, so nothing is downloaded.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def output_of(*command, **options):
    """Run a program, check that it succeeds, and return its standard output."""
    process = subprocess.run(command, capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout


def copy_source(folder):
    """Copy what a build needs, without the compiled kernels."""
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(REPOSITORY / "hsmmasr", folder / "hsmmasr", ignore=caches)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(REPOSITORY / name, folder)


def build_wheel(source):
    """Build a wheel beside the source folder, and return its path."""
    output_of(*PIP, "wheel", *OFFLINE, "-w", source.parent, source)
    return next(source.parent.glob("*.whl"))


def commit_to_git(source):
    """Make the source folder a git repository, and return its URL for pip."""
    if not shutil.which("git"):
        pytest.skip("needs git")

    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    output_of("git", "init", cwd=source)
    output_of("git", "add", ".", cwd=source)
    output_of("git", *identity, "-c", "commit.gpgsign=false", "commit", "-m", "All", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.fixture(scope="module", params=[build_wheel, commit_to_git], ids=["wheel", "git"])
def site(request, tmp_path_factory):
    """The folder into which pip has installed the package. Its source is gone by then."""
    folder = tmp_path_factory.mktemp("install")
    source = folder / "source"
    copy_source(source)

    make_package = request.param
    output_of(*PIP, "install", *OFFLINE, "--target", folder / "site", make_package(source))

    shutil.rmtree(source, ignore_errors=True)
    return folder / "site"


def test_the_installed_demo_runs(site, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    program = next(site.glob("*/hsmmasr.exe" if os.name == "nt" else "bin/hsmmasr"))

    # The running environment has the package too, and that copy must not be the one under test.
    script = "import hsmmasr; print(hsmmasr.__file__)"
    assert str(site) in output_of(sys.executable, "-c", script, **options)

    printed = output_of(program, "demo", **options)

    error_rate = float(re.search(r"Error rate (.+?)%", printed)[1])
    assert error_rate < 15


def test_the_installed_sample_takes_under_four_megabytes(site):
    sizes = [path.stat().st_size for path in (site / "hsmmasr" / "sample").rglob("*")]

    assert sum(sizes) < 4e6


def test_every_file_of_the_package_is_installed(site):
    package = REPOSITORY / "hsmmasr"
    files = [path for path in package.rglob("*.*") if "__pycache__" not in path.parts]

    missing = [
        path for path in files if not (site / "hsmmasr" / path.relative_to(package)).exists()
    ]

    assert missing == []
