"""The cores that this process may use, and giving memory back to the system."""

import ctypes
import gc
import os
import sys
from contextlib import suppress


def cores() -> int:
    """The cores that this process may use. HERRING_CORES sets fewer."""
    if (wanted := os.environ.get("HERRING_CORES", "")).isdigit():
        return max(1, int(wanted))
    return _all_cores()


def threads_for(jobs: int, spare: int = 0) -> int:
    """One for each core, and a few more where some cores would otherwise end the work alone.

    Three threads take five equal jobs through two cores in the time of two and a half. A `spare`
    one keeps the cores busy where jobs often wait for Python's lock.
    """
    if (count := cores()) != _all_cores():
        return count
    rounds = max(jobs // (count + spare), 1)
    return max(-(-jobs // rounds), count)


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def release_memory(*, programs: bool) -> None:
    """Give back what compiling left behind, and the compiled programs too if asked."""
    if programs and (compiling := sys.modules.get("herring_jax.execution.compiling")):
        compiling.forget_programs()
    gc.collect()
    with suppress(OSError, AttributeError):  # Only glibc holds on to it, and has this.
        ctypes.CDLL("libc.so.6").malloc_trim(0)
