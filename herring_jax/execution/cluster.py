"""Running jobs on a Dask cluster. Inputs and results travel over its connections, so the workers
need the package installed, but no shared disk."""

import queue
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from herring_jax.errors import InputError
from herring_jax.execution.local import Replies, Request
from herring_jax.execution.worker import execute_on_cluster, failure, make_room

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 5.0
_LOOKS_TO_STALL = 12
_LEAST_IN_FLIGHT = 256
_STALLED = (
    "The cluster has stalled: every worker is paused for lack of memory. Give each worker at "
    "least 3 GB with --memory-limit, restart them, and run this again."
)


def run_on_cluster(requests: Sequence[Request], scheduler: Any) -> Replies:
    """`scheduler` is an address or a `distributed.Client`. Dask reruns a lost worker's jobs."""
    with _connect(scheduler) as client:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        waiting, watch = deque(range(len(requests))), _Watch(client)
        places: dict[Any, int] = {}
        try:
            fault = watch.look()
            while (waiting or places) and not fault:
                try:
                    while waiting and len(places) < max(_LEAST_IN_FLIGHT, 4 * watch.threads):
                        future = client.submit(
                            execute_on_cluster, requests[waiting[0]](), pure=False
                        )
                        places[future] = waiting.popleft()
                        future.add_done_callback(finished.put)
                    future = finished.get(timeout=_SECONDS_BETWEEN_LOOKS)
                except queue.Empty:
                    fault = watch.look()
                    continue
                except Exception as error:
                    fault = _lost(error)
                    continue
                try:
                    reply = future.result()
                except Exception as error:
                    reply = failure(_lost(error))
                watch.paused_looks = 0
                yield places.pop(future), reply
                future.release()
            for place in [*places.values(), *waiting]:
                yield place, failure(fault)
        finally:
            for future in places:
                future.release()


def _lost(error: Exception) -> str:
    return f"The cluster lost the job. {type(error).__name__}: {error}"


@dataclass
class _Watch:
    """Finds out why no job finishes."""

    client: Any
    threads: int = -1
    paused_looks: int = 0

    def look(self) -> str:
        """The reason to give up, if there is one."""
        if self.client.status == "closed":
            return _lost(ConnectionError("the scheduler has gone"))
        try:
            workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        except (OSError, KeyError, AttributeError):  # The client is trying to connect again.
            return ""
        if not workers and self.threads:
            print("The cluster has no workers now; the jobs will wait for one.", file=sys.stderr)
        self.threads = sum(each["nthreads"] for each in workers)
        is_stuck = bool(workers) and all(
            each["status"] == "paused"
            and not each["metrics"].get("task_counts", {}).get("executing")
            for each in workers
        )
        self.paused_looks = self.paused_looks + 1 if is_stuck else 0
        if self.paused_looks == 1:
            print("Every worker of the cluster is paused for lack of memory.", file=sys.stderr)
            self.client.run(make_room, on_error="ignore")
        return _STALLED if self.paused_looks >= _LOOKS_TO_STALL else ""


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
