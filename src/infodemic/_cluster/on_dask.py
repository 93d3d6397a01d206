"""A Dask cluster as a crew. Dask itself repeats the work of a worker that dies."""

import asyncio
import json
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from infodemic._cluster.crew import Pool
from infodemic._errors import ComputationError, InfodemicError, InputError, require, warn
from infodemic._files import read_bytes

PATIENCE = 5  # seconds

_EXAMPLE = "Give what `dask scheduler` prints, as in tcp://HOST:8786, or its --scheduler-file."


def _address_in(path: Path) -> str:
    content = read_bytes(path, 10_000_000, "scheduler file")
    try:
        return str(json.loads(content)["address"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"--cluster {path}: this file holds no scheduler's address. {_EXAMPLE}") from None


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that accepts it and stays silent, as a web server's does."""
    from distributed import Security, comm

    connecting = comm.connect(address, timeout=PATIENCE, **Security().get_connection_args("client"))
    await (await asyncio.wait_for(connecting, PATIENCE)).close()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = require("distributed", "cluster", "A cluster")
    address = _address_in(Path(address)) if address.lower().endswith(".json") else address.strip()
    if not address.rpartition(":")[2].isdigit() and not address.startswith("inproc://"):
        raise InputError(f"--cluster '{address}': this is no address with a port. {_EXAMPLE}")
    try:
        with ThreadPoolExecutor(1) as aside:  # a notebook's own thread has a running loop already
            aside.submit(asyncio.run, _greet(address)).result()
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, MemoryError):  # Dask takes the first bytes of any reply for a length
        raise InputError(
            f"--cluster {address}: no Dask scheduler answered within {PATIENCE} s. Check that it is running, and that "
            "this is its address, not its dashboard's."
        ) from None
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"--cluster {address}: cannot connect: {str(error).rstrip('.')}. {_EXAMPLE}") from None
    with client:
        yield client


class Cluster(Pool):
    def __init__(self, client: Any) -> None:
        super().__init__(client)
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}. Give one that is running.")
        self.counted, self.told = -float("inf"), False

    def size(self) -> int:
        """Workers come and go, so they are counted again every second."""
        if time.monotonic() > self.counted + 1:
            with self._failures():
                self.threads, self.counted = sum(self.executor.nthreads().values()), time.monotonic()
        return max(1, self.threads)

    def _sent(self, parcel: bytes) -> Any:
        # Scattered data would be lost with its worker, and a task's result is made again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(bytes, parcel)

    def _submit(self, *call: Any) -> Any:
        return self.executor.submit(*call, pure=False)

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=PATIENCE)
            except TimeoutError:
                self.size()
                if not self.threads and not self.told:
                    self.told = True
                    warn("the cluster has no worker, so the work waits for one. Start one with `dask worker`.")

    @contextmanager
    def _failures(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InfodemicError:
            raise
        except KilledWorker:
            raise ComputationError(
                "several workers died on one chunk, perhaps for want of memory. See their logs, and give them more."
            ) from None
        except Exception as error:
            if "No module named 'infodemic" in f"{error} {error.__cause__}":
                raise InputError("the cluster lacks infodemic. Install it for the scheduler and workers.") from None
            if isinstance(error, CancelledError | OSError) or self.executor.status != "running":
                raise ComputationError(
                    "the cluster was lost, or cancelled the work. Repeat the command once it is running again."
                ) from None
            raise
