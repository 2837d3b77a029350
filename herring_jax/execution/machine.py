"""The cores that this process may use."""

import os


def cores() -> int:
    """The cores that this process may use. HERRING_CORES sets fewer."""
    wanted = os.environ.get("HERRING_CORES", "")
    return max(1, int(wanted)) if wanted.isdigit() else _all_cores()


def threads_for(jobs: int, spare: int = 0) -> int:
    """One for each core, and a few more where some cores would otherwise end the work alone.

    Three threads take five equal jobs through two cores in the time of two and a half. A `spare`
    one keeps the cores busy where jobs often wait for Python's lock.
    """
    count = cores()
    if count != _all_cores():
        return count
    rounds = max(jobs // (count + spare), 1)
    return max(-(-jobs // rounds), count)


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
