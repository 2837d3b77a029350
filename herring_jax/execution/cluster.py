"""Running jobs on a Dask cluster. Inputs and results travel over its connections, so the workers
need the package installed, but no shared disk."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from herring_jax.errors import InputError
from herring_jax.execution.local import Replies, Request
from herring_jax.execution.worker import execute, failure

_SECONDS_TO_CONNECT = 10


def run_on_cluster(requests: Sequence[Request], scheduler: Any) -> Replies:
    """`scheduler` is an address or a `distributed.Client`. Dask reruns a lost worker's jobs."""
    with _connect(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            print("The cluster has no workers yet; the jobs will wait for one.", file=sys.stderr)
        places = {
            client.submit(execute, request(), pure=False): place
            for place, request in enumerate(requests)
        }
        try:
            for future in as_completed(list(places), loop=client.loop):
                try:
                    reply = future.result()
                except Exception as error:
                    reply = failure(f"The cluster lost the job. {type(error).__name__}: {error}")
                yield places.pop(future), reply
                future.release()
        finally:
            for future in places:
                future.release()


@contextmanager
def _connect(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask. Install it with: pip install "herring-jax[dask]"'
        ) from error
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not scheduler:
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786.")
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check that it is running and "
            "that the address is like tcp://HOST:8786, or leave it out to run on this machine."
        ) from error
    with client:
        yield client
