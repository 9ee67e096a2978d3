"""The ordered map on a Dask cluster. Workers must see the corpus and the work folder at the same paths."""

from __future__ import annotations

import pickle
import secrets
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import TracebackType
from typing import Any, TypeVar

from ..errors import HsmmasrError

Item = TypeVar("Item")
Result = TypeVar("Result")
_CONNECT_SECONDS = 15
_TASKS_PER_THREAD = 3


class Cluster:
    """A connection to a Dask scheduler, to be given wherever `jobs` is taken. A lost worker's tasks are run again."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise HsmmasrError("a scheduler needs Dask: pip install distributed") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HsmmasrError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def __enter__(self) -> Cluster:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The function holds the model, so it travels once, as the result of a task that the others depend on.

        Scattering it would be quicker, but scattered data dies with the worker that has it.
        """
        import cloudpickle

        client, key = self._client, secrets.token_hex(8)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(pickle.loads, cloudpickle.dumps(function), key=f"function-{key}")
        window = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
        pending: deque[Any] = deque()
        for number, item in enumerate(items):
            pending.append(client.submit(_call, shared, pickle.dumps(item), key=f"item-{key}-{number}"))
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _call(function: Callable[[Any], Any], item: bytes) -> Any:
    """Items travel as bytes, which keeps Dask from reading tuples and lists in them as tasks."""
    return function(pickle.loads(item))
