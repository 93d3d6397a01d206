"""What runs in a worker's process."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from infodemic._errors import InputError
from infodemic._version import __version__

_building, _counting = threading.Lock(), threading.Lock()
_limits: list[Any] = []  # one for each running task


@lru_cache(maxsize=4)
def _task(parcel: bytes) -> Callable[..., Any]:
    """Unpacking a task compiles its model, so it is done once. The parcel comes from the user's own process."""
    task: Callable[..., Any] = pickle.loads(parcel)
    return task


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """More threads would round differently. The limit is the whole process's, so the last task to end lifts it."""
    with _counting:
        _limits.append(_limits[0] if _limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _counting:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def perform(version: str, parcel: bytes, items: Sequence[Any]) -> list[Any]:
    if version != __version__:
        raise InputError(f"a worker has infodemic {__version__}, and this machine {version}. Install the same on all.")
    with _building:
        task = _task(parcel)
    with _one_blas_thread():
        return [task(item, lambda: False) for item in items]
