"""Doing one job, wherever that is."""

import ctypes
import gc
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any

from herring_jax import __version__
from herring_jax.errors import InputError
from herring_jax.execution.digests import release_digest
from herring_jax.execution.job_files import pack, unpack

RELEASE = release_digest()
"""As it was when this process began to run jobs: a worker may outlive an upgrade."""

_CROWDED = 0.5
"""Of a Dask worker's memory limit. At 0.8 Dask pauses the worker."""


def execute(request: bytes) -> bytes:
    """The packed reply to a packed request: it has either a `result` or an `error`."""
    try:
        job = unpack(request)
        if job["version"] != __version__:
            raise InputError(
                f"The worker has herring-jax {__version__}, and the job is from {job['version']}. "
                "Install the same release on every machine."
            )
        if job["release"] != RELEASE:
            raise InputError(
                "The worker's code is not that from which the job was sent. Install the same code "
                "on every machine, and restart the workers."
            )
        function = getattr(import_module(job["module"]), job["function"])
        return pack({"result": function(**job["inputs"])})
    except InputError as error:
        return failure(str(error))
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def failure(message: str, trace: str = "") -> bytes:
    """The reply of a job that gave no result."""
    return pack({"error": message, "traceback": trace})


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
    compiling = sys.modules.get("herring_jax.execution.compiler")
    for is_last_resort in (False, True):
        if not limit or psutil.Process().memory_info().rss <= _CROWDED * limit:
            return
        if is_last_resort and compiling:
            compiling.forget_programs()
        gc.collect()
        with suppress(OSError, AttributeError):  # Only glibc holds on to memory, and has this.
            ctypes.CDLL("libc.so.6").malloc_trim(0)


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
