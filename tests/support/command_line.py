"""Running the command line from a test, and looking at its arguments."""

import argparse
import contextlib
import io
import sys
from dataclasses import dataclass

import pytest

from hsmmasr.cli import main, make_parser

# Options of `train` for tests that need a trained model, but not a good one.
QUICK_TRAINING = (
    "--set",
    "training.small_minutes=0",
    "--set",
    "mixture.components=2",
    "--set",
    "training.monophone_passes=3",
)

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


@dataclass
class Run:
    """A command's exit status, and what it printed to standard output and standard error."""

    status: int
    out: str
    err: str


def run(*arguments):
    """Run the command line in this process, and return a `Run`.

    With --verbose an internal fault is raised rather than reported, so it fails the test.
    """
    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*map(str, arguments), "--verbose"])
    return Run(status=status, out=out.getvalue(), err=err.getvalue())


def run_successfully(*arguments):
    """Call `run`, and fail the test with the command's messages unless its exit status is 0."""
    outcome = run(*arguments)
    assert outcome.status == 0, f"exit status {outcome.status}\n{outcome.err}"
    return outcome


def arguments_by_command():
    """Return a dictionary from each command's name to the argparse actions of its arguments."""
    (commands,) = (
        action
        for action in make_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {name: parser._actions for name, parser in commands.choices.items()}
