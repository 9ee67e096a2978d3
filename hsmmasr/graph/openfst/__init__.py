"""OpenFst, through pynini where that is installed and through kaldifst elsewhere. Only this package imports them."""

from __future__ import annotations

from importlib import import_module

from ...errors import HsmmasrError
from .binding import Binding

BINDINGS = "with_pynini", "with_kaldifst"


def library() -> Binding:
    """The first binding that loads."""
    causes = []
    for name in BINDINGS:
        try:
            return import_module(f".{name}", __name__)
        except ImportError as error:
            causes.append(str(error))
    raise HsmmasrError(
        f"building a graph needs pynini or kaldifst ({'; '.join(causes)}): `pip install kaldifst`. "
        "A graph saved on another machine works without them."
    )
