import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def until():
    """Wait for a condition. The limit only keeps a broken test from hanging."""

    def wait(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait


@pytest.fixture
def start():
    """Start Python in a process that can import the tests, and end it afterwards."""
    started = []

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@dataclass
class Cluster:
    address: str
    workers: list[subprocess.Popen]
    scheduler: object


@pytest.fixture
def cluster(start, tmp_path):
    """A real scheduler and two worker processes, all on loopback, with no dashboards."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, protocol="tcp://", scheduler_kwargs={"dashboard": False}, **local
    ) as scheduler:
        address = scheduler.scheduler_address
        options = "--no-nanny --no-dashboard --nthreads 1 --memory-limit 0 --host 127.0.0.1"
        options += " --dashboard-address 127.0.0.1:0 --local-directory"
        command = ["-m", "distributed.cli.dask_worker", address, *options.split(), tmp_path]
        workers = [start(*command) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield Cluster(address, workers, scheduler)
        for worker in workers:
            worker.kill()
