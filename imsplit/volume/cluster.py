"""Running jobs on Dask workers.

Jobs carry their data and return their result, so workers need no access to the files. The scheduler keeps
each job's definition, and hands it to another worker if one is lost.
"""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

_CONNECT_SECONDS = 5
_POLL_SECONDS = 5


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; pip install 'dask[distributed]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError("the scheduler's address is empty; give it as tcp://HOST:PORT")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults reach us as exceptions
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler' and give its address"
        ) from error
    try:
        yield client
    finally:
        client.close()


def run_on(client: Any, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """``function(*job)`` for each job, as they finish. Only as many are drawn as keep the workers busy."""
    from distributed import KilledWorker, wait

    jobs, running = iter(jobs), set[Any]()
    try:
        while True:
            workers = len(client.nthreads())
            for job in islice(jobs, max(workers + 1 - len(running), 0)):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    running.add(client.submit(function, *job, pure=False))
            if not running:
                return
            try:
                done, running = wait(running, _POLL_SECONDS, return_when="FIRST_COMPLETED")
            except TimeoutError:
                if not workers:
                    warnings.warn("waiting for a worker; start one with 'dask worker ADDRESS'", stacklevel=2)
                continue
            for future in sorted(done, key=lambda future: future.status != "finished"):
                yield future.result()
    except KilledWorker as error:
        raise MemoryError(
            "one slab killed several workers in turn; give them more memory, and add --resume"
        ) from error
    except (CancelledError, OSError, RuntimeError) as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise ConnectionError("the Dask scheduler is gone; start it again and add --resume") from error
