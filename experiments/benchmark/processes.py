"""Timing a process and its peak memory.

A process's peak starts at its parent's size, so each is started by a small parent: this file.
"""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Measured(NamedTuple):
    output: str
    seconds: float
    peak_mb: float
    """Of the largest process, among the command and its children."""


def run_measured(
    command: Sequence[object], cwd: Path, *, allowed: Sequence[int] = (0,), **environment: str
) -> Measured:
    """`allowed` are the exit statuses that count as done."""
    # Python keeps its byte code, as it does for a user and as R does.
    environment = {"PYTHONDONTWRITEBYTECODE": ""} | environment
    done = subprocess.run(
        [sys.executable, __file__, *map(str, command)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode not in allowed:
        raise RuntimeError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")
    return Measured(done.stdout, *map(float, done.stderr.split()))


def main(command: Sequence[str]) -> int:
    """Run the command with all its output on stdout, then put seconds and MB on stderr."""
    began = time.perf_counter()
    status = subprocess.call(command, stderr=subprocess.STDOUT)
    peak_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - began, peak_kb / 1024, file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
