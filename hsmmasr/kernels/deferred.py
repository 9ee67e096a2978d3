"""Modules that only the compiler needs. They import Numba, which a cached kernel does without."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import Any

_deferred_names: set[str] = set()


class DeferredModule(ModuleType):
    """Stands in for the module of the same name, and imports it when an attribute is asked for."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        _deferred_names.add(name)

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self.__name__), attribute)


def import_deferred_modules() -> None:
    """Import all of them now. Numba has to know their types before it starts on a kernel."""
    for name in sorted(_deferred_names):
        import_module(name)
