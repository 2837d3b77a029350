"""Timing a process and its peak memory."""

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Measured(NamedTuple):
    output: str
    seconds: float
    peak_mb: float
    """Of the largest process, among the command and its children."""


def run_measured(command: Sequence[object], cwd: Path, **environment: str) -> Measured:
    began = time.perf_counter()
    with subprocess.Popen(
        [*map(str, command)],
        cwd=cwd,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command[0]} failed:\n{output[-3000:]}")
    return Measured(output, time.perf_counter() - began, usage.ru_maxrss / 1024)
