"""Doing one job, wherever that is."""

import hashlib
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from herring_jax import __version__
from herring_jax.errors import InputError
from herring_jax.execution import live_code
from herring_jax.execution.machine import release_memory
from herring_jax.execution.packing import pack, unpack

_CROWDED = 0.5
"""Of a Dask worker's memory limit. At 0.8 Dask pauses the worker."""


def execute(request: bytes, here: bool = False) -> bytes:
    """The packed reply to a packed request: it has either a `result` or an `error`."""
    try:
        job = unpack(request)
        if job["version"] != __version__:
            raise InputError(
                f"The worker has herring-jax {__version__}, and the job is from {job['version']}. "
                "Install the same release on every machine."
            )
        function = getattr(import_module(job["module"]), job["function"])
        if not here and not job["code"] == _code_at_first(job["module"]) == code_now(job["module"]):
            raise InputError(
                "The worker's code is not that from which the job was sent. Install the same code "
                "on every machine, and restart the workers."
            )
        return pack({"result": function(**job["inputs"])})
    except InputError as error:
        return failure(str(error))
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def failure(message: str, trace: str = "") -> bytes:
    """The reply of a job that gave no result."""
    return pack({"error": message, "traceback": trace})


def code_now(module: str) -> list[str]:
    """Digests of the package's source and of the file of a job's function, as on disk now."""
    path = getattr(sys.modules[module], "__file__", None)
    own = Path(path).read_bytes().replace(b"\r\n", b"\n") if path else b""
    return [live_code.source_digest(), hashlib.sha256(own).hexdigest()]


@cache
def _code_at_first(module: str) -> list[str]:
    """A worker that has outlived an upgrade still runs the code that it began with."""
    return [live_code.SOURCE_AT_IMPORT, code_now(module)[1]]


def execute_on_cluster(request: bytes) -> bytes:
    """`execute` on a Dask worker, which then keeps within its memory limit."""
    from distributed import get_worker

    reply = execute(request)
    make_room(get_worker())
    return reply


def make_room(dask_worker: Any) -> None:
    """If memory is short, free what is idle; and if that is not enough, the compiled programs."""
    import psutil

    limit = dask_worker.memory_manager.memory_limit
    for programs in (False, True):
        if limit and psutil.Process().memory_info().rss > _CROWDED * limit:
            release_memory(programs=programs)


def follow_parent(parent: int) -> None:
    """Make this local worker end with its parent, even in mid-job, and leave Ctrl-C to it."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):
        os.dup2(2, 1)  # What a job prints must not get among a command's results.
    threading.Thread(target=watch, daemon=True).start()
