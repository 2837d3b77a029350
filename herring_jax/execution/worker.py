"""Doing one job, wherever that is; and the loop of a local worker process."""

import os
import queue
import signal
import sys
import threading
import traceback
from importlib import import_module
from typing import IO

from herring_jax import __version__
from herring_jax.errors import InputError
from herring_jax.execution.packing import pack, unpack

_LENGTH_BYTES = 8


def execute(request: bytes) -> bytes:
    """The packed reply to a packed request: it has either a `result` or an `error`."""
    try:
        job = unpack(request)
        if job["version"] != __version__:
            raise InputError(
                f"The worker has herring-jax {__version__}, and the job is from {job['version']}. "
                "Install the same release on every machine."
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


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(_LENGTH_BYTES, "big") + message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """The next message. Raises `EOFError` if the other process has gone."""
    head = stream.read(_LENGTH_BYTES)
    message = stream.read(length := int.from_bytes(head, "big"))
    if len(head) < _LENGTH_BYTES or len(message) < length:
        raise EOFError
    return message


def serve() -> None:
    """Answer requests from stdin on stdout. When stdin closes, stop at once, even in mid-job.

    The system closes stdin however the parent ends, so no worker outlives it.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a job prints must not get among the replies.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(receive(incoming))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            reply = execute(requests.get())
            sys.stdout.flush()
            send(replies, reply)
    except BrokenPipeError:
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(1)
