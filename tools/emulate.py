"""Run the demo, an alignment and the tests of formats on ARM Linux or on Windows, under emulation.

    .venv/bin/python tools/emulate.py arm|windows [--folder FOLDER] [--checks CHECK...]

It runs on x86-64 Linux, in the environment that `tools/test` sets up. It needs micromamba, and
Debian's qemu-user-static for ARM or its wine and wine64 for Windows. Python comes from conda-forge
and the dependencies from PyPI. They stay in the folder with the compiled kernels, so that a second
run is much quicker.
"""

from __future__ import annotations

import argparse
import io
import os
import shutil
import subprocess
import sys
import time
import tomllib
from abc import ABC, abstractmethod
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent

# What is installed on the other platform, besides the package's dependencies.
PYTHON_VERSION = "3.12"
EXTRAS = ("plot", "media")
TEST_REQUIREMENTS = ("pytest", "hypothesis", "praatio", "pympi-ling")

# The speech that the checks align and recognize.
RECORDING = "tests/fixtures/prompt.flac"
TRANSCRIPT = "press star to cancel"

# A program that holds the file named first open, while it runs Python with the remaining arguments.
HOLD_OPEN = """
import subprocess, sys
with open(sys.argv[1]):
    sys.exit(subprocess.call([sys.executable, *sys.argv[2:]]))
"""


class Platform(ABC):
    """A Python for another platform, and the way to run it.

    Attributes:
        programs: The host's programs that it needs, each with the Debian packages that bring it.
        conda_platform: The platform's name at conda-forge.
        conda_packages: What it needs from conda-forge besides Python.
        wheel_platforms: The tags of the wheels that run on it.
        sys_platform: Its `sys.platform`, for the markers of dependencies.
        machine: Its `platform.machine()`, for the same markers.
        indirect_requirements: Dependencies of dependencies that only this platform has. pip
            evaluates their markers for the host, and so would miss them.
        folder: Where everything for this platform is kept.
        prefix: Where its Python is installed, within that folder.
    """

    programs: tuple[tuple[str, str], ...]
    conda_platform: str
    conda_packages: tuple[str, ...] = ()
    wheel_platforms: tuple[str, ...]
    sys_platform: str
    machine: str
    indirect_requirements: tuple[str, ...] = ()

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.prefix = folder / "python"

    @property
    @abstractmethod
    def site_packages(self) -> Path:
        """The folder that the emulated Python imports from."""

    @abstractmethod
    def python(self) -> list[str]:
        """Return the command that starts the emulated Python."""

    @abstractmethod
    def prepare(self) -> None:
        """Do what the emulator needs once Python is installed."""

    def path(self, path: Path) -> str:
        """Return a path of the host as the emulated Python spells it."""
        return str(path)

    def environment(self) -> dict[str, str]:
        """Return the host's variables, less those meant for its Python, and a cache for kernels."""
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("PYTHON")
        }
        return inherited | {"NUMBA_CACHE_DIR": self.path(self.folder / "kernels")}

    def run(self, *arguments: str, variables: dict[str, str] | None = None) -> bool:
        """Run the emulated Python in the checkout, and return whether it succeeded."""
        environment = self.environment() | (variables or {})
        command = [*self.python(), *arguments]

        # Under Wine, Python cannot start with a file or a closed stream as its input or output.
        # Pipes always work.
        with subprocess.Popen(
            command,
            cwd=ROOT,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdin is not None
            assert isinstance(process.stdout, io.BufferedReader)
            process.stdin.close()

            while output := process.stdout.read1():
                sys.stdout.buffer.write(output)
                sys.stdout.flush()
        return process.returncode == 0


class Arm(Platform):
    """64-bit ARM Linux, under QEMU."""

    programs = (("qemu-aarch64-static", "qemu-user-static"),)
    conda_platform = "linux-aarch64"
    conda_packages = ("sysroot_linux-aarch64=2.28", "libstdcxx")
    wheel_platforms = ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64")
    sys_platform = "linux"
    machine = "aarch64"

    @property
    def site_packages(self) -> Path:
        return self.prefix / f"lib/python{PYTHON_VERSION}/site-packages"

    def python(self) -> list[str]:
        # QEMU's default processor has scalable vectors, which few real ones have and which it
        # emulates slowly.
        emulator = ["qemu-aarch64-static", "-cpu", "neoverse-n1"]
        sysroot = self.prefix / "aarch64-conda-linux-gnu/sysroot"
        return [*emulator, "-L", str(sysroot), str(self.prefix / "bin/python")]

    def prepare(self) -> None:
        """QEMU needs nothing more."""


class Windows(Platform):
    """64-bit Windows, under Wine."""

    programs = (("wine", "wine wine64"),)
    conda_platform = "win-64"
    wheel_platforms = ("win_amd64",)
    sys_platform = "win32"
    machine = "AMD64"
    indirect_requirements = ("colorama",)

    @property
    def site_packages(self) -> Path:
        return self.prefix / "Lib/site-packages"

    def python(self) -> list[str]:
        return ["wine", str(self.prefix / "python.exe")]

    def path(self, path: Path) -> str:
        return "Z:" + str(path).replace("/", "\\")

    def environment(self) -> dict[str, str]:
        return super().environment() | {
            "WINEPREFIX": str(self.folder / "wine"),
            "WINEDEBUG": "-all",
            # Wine's own C library lacks functions that NumPy calls. Mono and Gecko are turned off,
            # or Wine would offer to download them.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
            "WINEPATH": self.path(self.prefix / "Library/bin"),
            # Wine takes the encoding of file names from the locale.
            "LC_ALL": "C.UTF-8",
        }

    def prepare(self) -> None:
        subprocess.run(["wine", "winecfg", "-v", "win10"], env=self.environment(), check=True)
        # This module crashes Wine 8, and Python does without it.
        (self.prefix / "DLLs/_wmi.pyd").unlink(missing_ok=True)


PLATFORMS: dict[str, type[Platform]] = {"arm": Arm, "windows": Windows}


def requirements_for(platform: Platform) -> list[str]:
    """Return the package's dependencies on that platform. pip would choose those of the host."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = list(project["dependencies"])
    for extra in EXTRAS:
        lines += project["optional-dependencies"][extra]

    markers = {
        "sys_platform": platform.sys_platform,
        "platform_machine": platform.machine,
        "python_version": PYTHON_VERSION,
    }
    requirements = [*TEST_REQUIREMENTS, *platform.indirect_requirements]
    for requirement in map(Requirement, lines):
        if requirement.marker is None or requirement.marker.evaluate(markers):
            requirements.append(f"{requirement.name}{requirement.specifier}")
    return requirements


def set_up(platform: Platform) -> None:
    """Install Python and the dependencies, unless the folder has the same ones already."""
    requirements = requirements_for(platform)
    listing = "\n".join(requirements)
    record = platform.folder / "installed.txt"
    if record.exists() and record.read_text() == listing:
        return

    install_python(platform)
    install_requirements(platform, requirements)
    platform.prepare()
    record.write_text(listing)


def install_python(platform: Platform) -> None:
    """Install the platform's Python from conda-forge."""
    if not shutil.which("micromamba"):
        sys.exit(
            "micromamba is needed to install the other platform's Python; "
            "install it and put it on the path"
        )
    platform.folder.mkdir(parents=True, exist_ok=True)

    command = ["micromamba", "create", "--yes", "--quiet"]
    command += ["--override-channels", "--channel", "conda-forge"]
    command += ["--prefix", str(platform.prefix), "--platform", platform.conda_platform]
    # Files are copied rather than linked, since some are then removed.
    command += ["--always-copy", f"python={PYTHON_VERSION}", *platform.conda_packages]

    # micromamba cannot see the C library of another platform, so it is told of one.
    subprocess.run(command, env=os.environ | {"CONDA_OVERRIDE_GLIBC": "2.36"}, check=True)


def install_requirements(platform: Platform, requirements: list[str]) -> None:
    """Install the platform's wheels with the host's pip."""
    command = [sys.executable, "-m", "pip", "install"]
    command += ["--quiet", "--disable-pip-version-check", "--upgrade"]
    command += ["--only-binary=:all:", "--no-compile", "--python-version", PYTHON_VERSION]
    command += [f"--platform={tag}" for tag in platform.wheel_platforms]
    command += ["--target", str(platform.site_packages), *requirements]
    subprocess.run(command, check=True)


def check_demo(platform: Platform) -> bool:
    """Run the demo, which trains a model and recognizes with it."""
    return platform.run("-m", "hsmmasr", "demo", "--jobs", "1")


def check_alignment(platform: Platform) -> bool:
    """Align a recording with the English model, and compare the TextGrid with the host's."""
    text = platform.folder / "transcript.txt"
    text.write_text(TRANSCRIPT + "\n")
    emulated = platform.folder / "aligned"
    native = platform.folder / "aligned-on-host"
    for folder in (emulated, native):
        shutil.rmtree(folder, ignore_errors=True)

    align = ["-m", "hsmmasr", "align", "--jobs", "1", RECORDING]
    if not platform.run(*align, platform.path(text), "-o", platform.path(emulated)):
        return False
    subprocess.run(
        [sys.executable, *align, str(text), "-o", str(native), "--quiet"], cwd=ROOT, check=True
    )

    name = Path(RECORDING).with_suffix(".TextGrid").name
    if (emulated / name).read_bytes() != (native / name).read_bytes():
        print(f"{emulated / name} differs from {native / name}")
        return False
    print("The TextGrid is the same as the host's, byte for byte.")
    return True


def check_files(platform: Platform) -> bool:
    """Recognize a literal `*.flac`, and compare the results with the host's.

    On Windows, another process holds the output open, so the results have to go to a file beside
    it.
    """
    folder = platform.folder / "files"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in ("a", "b"):
        shutil.copy(ROOT / RECORDING, folder / f"{name}.flac")

    command = ["-m", "hsmmasr", "recognize", "--jobs", "1"]
    on_host = [sys.executable, *command, "--quiet", *map(str, sorted(folder.iterdir()))]
    results = subprocess.check_output(on_host, cwd=ROOT, text=True)

    output = folder / "heard.txt"
    recognize = [*command, platform.path(folder / "*.flac"), "-o", platform.path(output)]
    expected = {output.name: results}
    if platform.sys_platform == "win32":
        notes = "someone's notes\n"
        output.write_text(notes)
        recognize = ["-c", HOLD_OPEN, platform.path(output), *recognize]
        expected = {output.name: notes, "heard 2.txt": results}

    if not platform.run(*recognize):
        return False
    written = {path.name: path.read_text() for path in folder.iterdir() if path.suffix != ".flac"}
    if written != expected:
        print(f"{folder} should hold {expected}, but holds {written}")
    return written == expected


def check_formats(platform: Platform) -> bool:
    """Run the tests of the file formats."""
    # The tests write their inputs in the default encoding, which on Windows is otherwise a code
    # page.
    utf8 = {"PYTHONUTF8": "1"}
    return platform.run(
        "-m", "pytest", "-q", "-rfEs", "--tb=short", "tests/formats", variables=utf8
    )


def check_workers(platform: Platform) -> bool:
    """Run the tests of worker processes, of their snapshots, and of calls to kernels."""
    tests = ["runtime/test_processes.py", "runtime/test_snapshots.py", "kernels/test_calls.py"]
    return platform.run("-m", "pytest", "-q", "--tb=short", *(f"tests/{name}" for name in tests))


CHECKS = {
    "demo": check_demo,
    "align": check_alignment,
    "files": check_files,
    "formats": check_formats,
    "workers": check_workers,
}


def run_checks(platform: Platform, names: list[str]) -> tuple[list[str], bool]:
    """Run the named checks, and return a line about each and whether all of them passed."""
    summary = []
    all_passed = True
    for name in names:
        started = time.monotonic()
        passed = CHECKS[name](platform)
        seconds = time.monotonic() - started
        if not passed:
            all_passed = False

        outcome = "passed" if passed else "FAILED"
        summary.append(f"{name}: {outcome} in {seconds:.0f} s")
        print(summary[-1], flush=True)
    return summary, all_passed


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("platform", choices=list(PLATFORMS))
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "work/emulation", help="default: work/emulation"
    )
    parser.add_argument(
        "--checks", nargs="+", choices=list(CHECKS), default=list(CHECKS), help="default: all"
    )
    arguments = parser.parse_args()

    platform = PLATFORMS[arguments.platform](arguments.folder.resolve() / arguments.platform)
    for program, packages in platform.programs:
        if not shutil.which(program):
            sys.exit(f"{program} is needed; on Debian, run: apt-get install {packages}")

    try:
        set_up(platform)
        summary, all_passed = run_checks(platform, arguments.checks)
    except subprocess.CalledProcessError as error:
        sys.exit(f"this command failed with status {error.returncode}: {' '.join(error.cmd)}")

    print(f"\nUnder emulation of {arguments.platform}:", *summary, sep="\n  ")
    return 0 if all_passed else 1


if __name__ == "__main__":
    sys.exit(main())
