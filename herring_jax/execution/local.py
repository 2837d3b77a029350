"""Running jobs on this machine.

The processes are loky's, which neither forks JAX nor runs the user's script again. One of its pools
fails all waiting jobs when a worker dies, as one may for lack of memory: 80 of 100 in a trial. So
each worker has a pool to itself. That lost only the job at fault, and took no longer otherwise.
"""

import os
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from herring_jax.execution.machine import cores
from herring_jax.execution.worker import execute, failure, follow_parent

Request = Callable[[], bytes]
"""Packs a job when it is about to run, so that waiting jobs take no memory."""
Replies = Generator[tuple[int, bytes], None, None]
"""Each job's place in the list and its reply, as they finish."""

_ATTEMPTS = 3
_SETTINGS = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "PYTHONSAFEPATH": "1",
    # A worker is replaced once it has grown by this many bytes. One compilation is under that.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1.5e9",
}


def run_here(requests: Sequence[Request]) -> Replies:
    """On threads of this process, which share what it has compiled."""
    from herring_jax.execution.parallel_work import in_threads

    yield from enumerate(in_threads(lambda request: execute(request()), requests))


def run_in_processes(requests: Sequence[Request], workers: int | None) -> Replies:
    """On worker processes that share the cores between them: by default, one each."""
    from loky import BrokenProcessPool

    count = min(workers or cores(), len(requests))
    pools = [_pool(count) for _ in range(count)]
    waiting, idle, deaths = deque(range(len(requests))), list(range(count)), Counter[int]()
    running: dict[Future[bytes], tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, place = idle.pop(), waiting.popleft()
                running[_submit(pools[worker], requests[place]())] = worker, place
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, place = running.pop(future)
                idle.append(worker)
                error = future.exception()
                if not isinstance(error, BrokenProcessPool):
                    reply = failure(f"The job ended with {error!r}.") if error else future.result()
                    yield place, reply
                    continue
                pools[worker].shutdown(kill_workers=True)
                pools[worker] = _pool(count)
                deaths[place] += 1
                if deaths[place] < _ATTEMPTS:
                    waiting.appendleft(place)
                else:
                    remedy = "If memory ran out, use fewer workers."
                    yield place, failure(f"Its worker died {_ATTEMPTS} times. {remedy}", str(error))
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _pool(among: int) -> Any:
    from loky import ProcessPoolExecutor

    settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ, **_SETTINGS}
    settings["HERRING_CORES"] = str(max(1, cores() // among))
    return ProcessPoolExecutor(1, initializer=follow_parent, initargs=(os.getpid(),), env=settings)


def _submit(pool: Any, request: bytes) -> Future[bytes]:
    """A worker that died between jobs is treated as one that died in this job."""
    from loky import BrokenProcessPool

    try:
        return pool.submit(execute, request)
    except BrokenProcessPool as error:
        future: Future[bytes] = Future()
        future.set_exception(error)
        return future
