"""Running jobs on this machine.

Workers are fresh interpreters on pipes. JAX does not survive a fork; `multiprocessing` would run
the user's script again in each worker; and its pools fail every job when one worker dies.
"""

import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress

from herring_jax.execution.worker import execute, failure, receive, send

Request = Callable[[], bytes]
"""Packs a job when it is about to run, so that waiting jobs take no memory."""
Replies = Generator[tuple[int, bytes], None, None]
"""Each job's place in the list and its reply, as they finish."""

_ATTEMPTS = 3
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_here(requests: Sequence[Request]) -> Replies:
    """On threads of this process, which share what it has compiled."""
    from herring_jax.execution.batching import in_threads

    yield from enumerate(in_threads(lambda request: execute(request()), requests))


def run_in_processes(requests: Sequence[Request], workers: int | None) -> Replies:
    """On worker processes that share the cores between them: by default, one each."""
    from herring_jax.execution.batching import cores

    count = min(workers or cores(), len(requests))
    waiting = iter(enumerate(requests))
    replies: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    pool = [_Worker(max(1, cores() // count)) for _ in range(count)]
    lock = threading.Lock()

    def attend(worker: _Worker) -> None:
        while not worker.dismissed:
            with lock:
                place, request = next(waiting, (0, None))
            if request is None:
                break
            try:
                replies.put((place, worker.ask(request())))
            except Exception as error:
                replies.put((place, failure(f"The job could not be started: {error}")))
        worker.close()

    threads = [threading.Thread(target=attend, args=(each,), daemon=True) for each in pool]
    try:
        for thread in threads:
            thread.start()
        for _ in requests:
            yield replies.get()
    finally:
        for worker in pool:
            worker.dismiss()
        for thread in threads:
            thread.join()


class _Worker:
    """One process, which is replaced if it dies."""

    def __init__(self, cores: int) -> None:
        self.dismissed = False
        self._environment = os.environ | dict.fromkeys(_BLAS_THREADS, "1")
        self._environment["HERRING_CORES"] = str(cores)
        self._environment["PYTHONPATH"] = os.pathsep.join(path or "." for path in sys.path)
        self._environment.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def ask(self, request: bytes) -> bytes:
        status = 0
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self.dismissed:
                    break
                process = self._process = self._process or self._start()
            assert process.stdin and process.stdout
            try:
                send(process.stdin, request)
                return receive(process.stdout)
            except (EOFError, OSError):
                status = self.close()
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return failure(
            f"Its worker died {_ATTEMPTS} times ({cause}). If memory ran out, use fewer workers."
        )

    def close(self) -> int:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(OSError), process:
            process.kill()
        return process.wait()

    def dismiss(self) -> None:
        with self._lock:
            self.dismissed = True
            if self._process:
                self._process.kill()

    def _start(self) -> subprocess.Popen[bytes]:
        command = [
            sys.executable,
            "-P",
            "-c",
            "import herring_jax.execution.worker as w; w.serve()",
        ]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=self._environment)
