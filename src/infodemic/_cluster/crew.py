"""Those who do the work: this process's threads, an executor, or a Dask cluster.

A task is called as `task(item, interrupted)`. To leave the process it must pickle, as what it is built from.
"""

import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from typing import Any

from infodemic._errors import ComputationError, InputError
from infodemic._threads import T, Task, in_order, in_threads, thread_count
from infodemic._version import __version__

_BATCHES_PER_THREAD = 16


class Crew:
    """This process's threads."""

    def __init__(self, workers: int | None) -> None:
        self.threads = thread_count(workers)

    def size(self) -> int:
        """How many items can be worked on at once."""
        return self.threads

    def map(self, task: Task[T], items: Sequence[Any], together: int = 1) -> Iterator[T]:
        """The results in order. Up to `together` items may travel to a worker as one batch."""
        return in_threads(task, items, self.threads)


class Pool(Crew):
    """An executor, whose workers may be other processes."""

    def __init__(self, executor: Any) -> None:
        super().__init__(None)
        self.executor, self.threads = executor, getattr(executor, "_max_workers", self.threads)

    def map(self, task: Task[T], items: Sequence[Any], together: int = 1) -> Iterator[T]:
        from infodemic._cluster.worker import perform

        step = max(1, min(together, len(items) // (_BATCHES_PER_THREAD * self.size())))
        with self._failures():
            parcel = self._sent(pickle.dumps(task))
            batches = (items[first : first + step] for first in range(0, len(items), step))
            futures = (self._submit(perform, __version__, parcel, batch) for batch in batches)
            for results in in_order(futures, self.size, self._result):
                yield from results

    def _result(self, future: Any) -> Any:
        return future.result()

    def _sent(self, parcel: bytes) -> Any:
        return parcel

    def _submit(self, *call: Any) -> Any:
        try:
            return self.executor.submit(*call)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise InputError(f"the executor takes no work: {error}. Give one that is running.") from None

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor:
            raise ComputationError(
                "a worker of the executor died, perhaps for want of memory. Repeat the call with a new executor."
            ) from None


@contextmanager
def crew(workers: int | None, executor: Any) -> Iterator[Crew]:
    """`executor` is None, an Executor, or a Dask client, cluster, address or scheduler file."""
    threads = Crew(workers)
    if executor is None or isinstance(executor, Executor):
        yield threads if executor is None else Pool(executor)
        return
    from infodemic._cluster.on_dask import Cluster, connected

    if isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        yield Cluster(executor)
        return
    address = getattr(executor, "scheduler_address", executor)
    if not isinstance(address, str | os.PathLike):
        raise InputError(
            f"executor is {repr(executor)[:60]}. Give a Dask Client, the address of a Dask scheduler, "
            "or a concurrent.futures Executor."
        )
    with connected(os.fsdecode(address)) as client:
        yield Cluster(client)
