"""How a setting declares the values that it accepts, and how a user's value is checked."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import HsmmasrError

# The key of a field's metadata under which its constraint is kept.
_CONSTRAINT = "constraint"


@dataclass(frozen=True)
class NumberRange:
    """The numbers from `minimum` to `maximum`, both included."""

    minimum: float
    maximum: float

    def parse(self, key: str, text: str, *, integer: bool) -> float:
        """Return the number that `text` spells, or raise an error that names the setting `key`."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan  # This lies in no range.

        if self.minimum <= value <= self.maximum:
            if not integer:
                return value
            if value.is_integer():
                return int(value)

        kind = "whole number" if integer else "number"
        if self.maximum == math.inf:
            limits = f"of at least {self.minimum:g}"
        else:
            limits = f"from {self.minimum:g} to {self.maximum:g}"
        raise HsmmasrError(f"{key} must be a {kind} {limits}, not '{text}'")


@dataclass(frozen=True)
class NamedChoices:
    """One of several lower-case names. `source` lists them, or is a function that does."""

    source: tuple[str, ...] | Callable[[], Iterable[str]]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that are accepted."""
        if callable(self.source):
            return tuple(self.source())
        return self.source

    def parse(self, key: str, text: str) -> str:
        """Return the name that `text` spells in any case, or raise an error that lists them all."""
        names = self.names
        if text.lower() not in names:
            raise HsmmasrError(f"{key} must be one of {', '.join(names)}, not '{text}'")
        return text.lower()


@dataclass(frozen=True)
class ListPattern:
    """A list with spaces between its items.

    Attributes:
        pattern: A regular expression that the whole list must match.
        items: What the items are, in the words of an error message.
    """

    pattern: str
    items: str

    def parse(self, key: str, text: str) -> str:
        """Return `text` if it is such a list, or raise an error that names the setting `key`."""
        if not re.fullmatch(self.pattern, text):
            raise HsmmasrError(f"{key} must list {self.items} with spaces between, not '{text}'")
        return text


Constraint = NumberRange | NamedChoices | ListPattern


def number(default: float, *, minimum: float, maximum: float = math.inf) -> Any:
    """Declare a numeric setting. One that is annotated `int` accepts only whole numbers."""
    return _constrained_field(default, NumberRange(minimum, maximum))


def choice(default: str, *, among: tuple[str, ...] | Callable[[], Iterable[str]]) -> Any:
    """Declare a setting that is one of several names, of which `default` must be one.

    `among` may be a function, which is called only when a value is checked or the names are
    listed. The names can then come from a module that is slow to import.
    """
    return _constrained_field(default, NamedChoices(among))


def spaced_list(default: str, *, pattern: str, items: str) -> Any:
    """Declare a setting that is a list with spaces between its items, as in `ListPattern`."""
    return _constrained_field(default, ListPattern(pattern, items))


def _constrained_field(default: Any, constraint: Constraint) -> Any:
    return dataclasses.field(default=default, metadata={_CONSTRAINT: constraint})


def constraint_of(field: dataclasses.Field[Any]) -> Constraint | None:
    """Return what limits a setting's values, or None for a Boolean or for free text."""
    return field.metadata.get(_CONSTRAINT)


def parse_value(key: str, value: Any, field: dataclasses.Field[Any]) -> Any:
    """Return `value`, which may be text, in the type of the setting `key` that `field` declares.

    Raises:
        HsmmasrError: If the setting does not accept the value.
    """
    text = str(value).strip()
    if field.type == "bool":
        if text.lower() not in ("true", "false"):
            raise HsmmasrError(f"{key} must be true or false, not '{text}'")
        return text.lower() == "true"

    constraint = constraint_of(field)
    if constraint is None:
        return text
    if isinstance(constraint, NumberRange):
        return constraint.parse(key, text, integer=field.type == "int")
    return constraint.parse(key, text)


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested mappings with dotted keys, such as ("search.beam", 180)."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
