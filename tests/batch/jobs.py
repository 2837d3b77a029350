"""Small jobs for the executor's tests. They need no JAX, so their workers start at once."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def draw(seed, log=None):
    print("Output from a job must not disturb its result.")
    if log:
        with Path(log).open("a") as lines:
            lines.write(f"{seed}\n")
    if seed < 0:
        raise ValueError("no negative seeds")
    return {"draws": np.random.default_rng(seed).normal(size=3)}


def die(seed, once=None):
    """Kill the worker: every time, or only if the file `once` is not there yet."""
    if once is None or not Path(once).exists():
        if once:
            Path(once).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return draw(seed)


def wait(seed, gate):
    """Write the worker's id beside the file `gate`, and finish once that file exists."""
    Path(f"{gate}-{os.getpid()}.pid").touch()
    while not Path(gate).exists():
        time.sleep(0.02)
    return draw(seed)


def cores():
    return os.environ["HERRING_CORES"]
