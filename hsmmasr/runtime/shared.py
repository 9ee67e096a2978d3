"""Attributes that are worked out once, however many threads ask."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, overload

Value = TypeVar("Value")


class shared_property(cached_property[Value]):
    """From Python 3.12 on, `cached_property` lets each thread that comes early build a copy of its own."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        super().__init__(compute)
        self._building = threading.RLock()

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> shared_property[Value]: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Value: ...
    def __get__(self, instance: object, owner: type | None = None) -> Any:
        with self._building:
            return super().__get__(instance, owner)
