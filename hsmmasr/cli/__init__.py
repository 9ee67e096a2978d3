"""The command line. Each command is a module with `add_arguments` and `run`, which imports what it needs late."""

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
from .files import expand_wildcards
from .options import NOTHING_DONE, add_selection

COMMANDS = (
    "demo",
    "train",
    "graph",
    "recognize",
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
_SIGNALLED = 128


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hsmmasr",
        description="Train and run speech recognizers built on hidden semi-Markov models.",
    )
    parser.add_argument("--version", action="version", version=f"hsmmasr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module("." + name.replace("-", "_"), __name__)
        summary = module.__doc__ or ""
        # Abbreviated flags would stop working whenever a later release added a similar one.
        command = commands.add_parser(
            name, help=summary.splitlines()[0], description=summary, allow_abbrev=False
        )
        module.add_arguments(command)
        add_selection(command, name)
        command.add_argument(
            "--encoding", metavar="NAME", help="of text files that are not Unicode, such as cp1251"
        )
        command.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
        command.add_argument(
            "-v", "--verbose", action="store_true", help="print details, and tracebacks of faults"
        )
        command.set_defaults(run=module.run)
    return parser


@contextmanager
def _stopping_in_order() -> Iterator[list[int]]:
    """Treat SIGTERM and a closed terminal like Ctrl-C, so that what is done is written. Yield the signals seen."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        # A closed terminal sends its signal twice, and the second must not cut the writing short.
        if len(received) == 1 or number == signal.SIGTERM:
            raise KeyboardInterrupt

    numbers = [
        getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
    ]
    # Under `nohup` a signal is ignored, and stays so. Only the main thread may handle signals.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield received
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    # Our own threads use the cores; BLAS threads would only spin beside them. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing Numba makes a million lasting objects, which the default would scan again and again.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    from ..formats.text import assumed_encoding
    from ..runtime.progress import log
    from .console import reporting

    with (
        reporting(quiet=arguments.quiet, verbose=arguments.verbose),
        _stopping_in_order() as signals,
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
            return _SIGNALLED + (signals[0] if signals else signal.SIGINT)
        except BrokenPipeError:  # the reader, such as `head`, has what it wanted
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except MemoryError:
            log.error("out of memory")
        except OSError as error:
            log.error("%s: %s", error.filename or "output", (error.strerror or str(error)).lower())
        except Exception as error:
            if arguments.verbose:
                raise
            log.error(
                "internal fault, %s: %s. Please report it, with the output of --verbose.",
                type(error).__name__,
                error,
            )
    return NOTHING_DONE
