"""The command line.

Each command is a module with `add_arguments` and `run`, and its docstring is its help text. `run`
imports what it needs when it is called, so that `--help` does not wait for NumPy and Numba.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from .. import __version__
from ..errors import HsmmasrError
from ..runtime.threads import BLAS_THREAD_VARIABLES, collect_garbage_rarely
from .files import expand_wildcards
from .options import ALL_DONE, NOTHING_DONE

COMMANDS = (
    "demo",
    "train",
    "graph",
    "recognize",
    "diarize",
    "search",
    "align",
    "score",
    "compare",
    "compare-alignments",
    "sweep",
    "tune",
    "adapt",
    "validate",
    "lm",
    "pitch",
    "info",
)
# A shell reports a program that a signal ended with this status plus the signal's number.
_SIGNAL_STATUS_BASE = 128


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A fault is reported in one line."""
    arguments = make_parser().parse_args(argv)
    _configure_process()

    from ..formats.text import assumed_encoding
    from ..runtime.progress import log
    from .console import console_reporting

    with (
        console_reporting(quiet=arguments.quiet, verbose=arguments.verbose),
        _signals_as_interrupts() as received_signals,
    ):
        try:
            expand_wildcards(arguments)
            with assumed_encoding(arguments.encoding):
                status = int(arguments.run(arguments))
            sys.stdout.flush()
            return status
        except HsmmasrError as error:
            log.error("%s", error)
        except KeyboardInterrupt:
            log.error("interrupted")
            signal_number = received_signals[0] if received_signals else signal.SIGINT
            return _SIGNAL_STATUS_BASE + signal_number
        except BrokenPipeError:
            # The reader, such as `head`, has what it wanted. Python's last flush must not fail too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return ALL_DONE
        except MemoryError:
            log.error("out of memory")
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            log.error("%s: %s", error.filename or "output", cause)
        except Exception as error:
            if arguments.verbose:
                raise
            log.error(
                "internal fault, %s: %s. Please report it, with the output of --verbose.",
                type(error).__name__,
                error,
            )
    return NOTHING_DONE


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands. Its result has the command's function as `run`."""
    parser = argparse.ArgumentParser(
        prog="hsmmasr",
        description="Train and run speech recognizers built on hidden semi-Markov models.",
    )
    parser.add_argument("--version", action="version", version=f"hsmmasr {__version__}")

    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module("." + name.replace("-", "_"), __name__)
        description = module.__doc__ or ""
        command_parser = subparsers.add_parser(
            name,
            help=description.splitlines()[0],
            description=description,
            # Abbreviated flags would stop working whenever a later release added a similar one.
            allow_abbrev=False,
        )
        module.add_arguments(command_parser)
        _add_common_arguments(command_parser)
        command_parser.set_defaults(run=module.run)
    return parser


def _add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="of text files that are not Unicode, such as cp1251"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="print details, and tracebacks of faults"
    )


def _configure_process() -> None:
    """Set up BLAS and the garbage collector. This must come before NumPy is imported."""
    # Our own threads use the cores, and BLAS threads would only spin beside them.
    for variable in BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")

    collect_garbage_rarely()
    atexit.register(gc.freeze)  # This spares a last scan of all objects at exit.


@contextmanager
def _signals_as_interrupts() -> Iterator[list[int]]:
    """Treat SIGTERM and a closed terminal like Ctrl-C, so that finished work is still written.

    Yields the list to which each signal's number is added as it arrives.
    """
    received_signals: list[int] = []

    def interrupt(signal_number: int, frame: object) -> None:
        received_signals.append(signal_number)
        # A closed terminal sends its signal twice, and the second must not cut the writing short.
        if len(received_signals) == 1 or signal_number == signal.SIGTERM:
            raise KeyboardInterrupt

    handled_signals = _signals_to_handle()
    for signal_number in handled_signals:
        signal.signal(signal_number, interrupt)
    try:
        yield received_signals
    finally:
        for signal_number in handled_signals:
            signal.signal(signal_number, signal.SIG_DFL)


def _signals_to_handle() -> list[int]:
    """Return this platform's termination signals that still have their default action."""
    if threading.current_thread() is not threading.main_thread():
        return []  # Only the main thread may handle signals.

    names = ("SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under `nohup` a signal is ignored, and it stays so.
    return [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
