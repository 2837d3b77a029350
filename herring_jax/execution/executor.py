"""Running many jobs, so that finished work is never done twice and one failure stops nothing else.

    def simulate(stock, seed):                    # top level, in a module that workers can import
        return {"biomass": array, "note": "..."}

    jobs = [Job(f"SOG {n}", simulate, {"stock": stock.to_dict(), "seed": n}) for n in range(9)]
    for outcome in run_jobs(jobs, "runs/mine/jobs", progress=True):
        print(outcome.error or outcome.result()["note"])

Inputs and results are dictionaries and lists of text, numbers, None, arrays and bytes. A job must
depend on its inputs alone: pass data rather than file names, a seed for any random numbers, and a
model as `model_for_job` gives it.
A worker takes seconds to start and then stays, with what it has compiled. A job should be worth a
second or more of work.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from herring_jax import __version__, units
from herring_jax.errors import InputError
from herring_jax.execution import local, worker
from herring_jax.execution.cluster import run_on_cluster
from herring_jax.execution.job_files import is_intact, pack, unpack
from herring_jax.execution.progress import track
from herring_jax.files.folder import check_writable, scratch_in, writing_to

MOST_JOBS = 100_000

_MOST_WORKERS_PER_CORE = 8


@dataclass(frozen=True, eq=False)
class Job:
    """The call `function(**inputs)`. `name` is for people, and is no part of its identity."""

    name: str
    function: Callable[..., Any]
    inputs: Mapping[str, Any]

    def request(self) -> bytes:
        """The job, packed for a worker."""
        module, name = self.function.__module__, getattr(self.function, "__qualname__", "")
        if module == "__main__" or getattr(sys.modules[module], name, None) is not self.function:
            raise TypeError(f"Workers cannot import {self.function}. Put it in a module.")
        call = {"module": module, "function": name, "inputs": dict(sorted(self.inputs.items()))}
        return pack({"version": __version__, "release": worker.RELEASE, **call})


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a job. `error` is empty if it finished; `reused` if it had done so before.

    `key` changes with the inputs, and with the release of the package.
    """

    job: Job
    key: str
    reused: bool = False
    error: str = ""
    traceback: str = field(default="", repr=False)
    reply: Path | bytes = field(default=b"", repr=False)

    def result(self) -> Any:
        """What the function returned, read afresh on each call."""
        if self.error:
            raise RuntimeError(f"Job {self.job.name} failed: {self.error}")
        reply = self.reply
        return unpack(reply.read_bytes() if isinstance(reply, Path) else reply)["result"]


def run_jobs(
    jobs: Iterable[Job],
    folder: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    title: str = "Running jobs",
    progress: bool = False,
) -> list[Outcome]:
    """Run the jobs that have no result in `folder` yet, and return every outcome, in order.

    A job that raises, or that kills its worker three times, comes back with an `error`. Nothing is
    kept of it, so the next call tries it again.

    Args:
        jobs: They start in this order. Equal jobs run once.
        folder: Gets one file for each job, as soon as it finishes. None keeps results in memory.
        workers: Local processes; by default one for each core. 0 uses threads of this process.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to use instead.
        title: Heads the progress display.
        progress: Report on stderr.
    """
    check_placement(workers, scheduler)
    jobs = list(jobs)
    check_count(len(jobs), "The work asked for")
    store = None if folder is None else Path(folder)
    if store:
        check_writable(store)
    requests = [job.request for job in jobs]
    keys = [hashlib.sha256(request()).hexdigest()[:24] for request in requests]
    distinct = {key: place for place, key in enumerate(keys)}
    files = {key: store / f"{key}.zip" for key in distinct} if store else {}
    found: dict[str, dict[str, Any]] = {
        key: {"reused": True, "reply": path}
        for key, path in files.items()
        if path.is_file() and is_intact(path.read_bytes())
    }
    missing = [key for key in distinct if key not in found]
    if missing:
        title += f" ({len(found)} of {len(distinct)} already done)" if found else ""
        replies = _dispatch([requests[distinct[key]] for key in missing], workers, scheduler)
        with track(title, len(missing), show=progress) as advance, closing(replies):
            for place, reply in replies:
                key = missing[place]
                found[key] = _receive(key, reply, store)
                advance(jobs[distinct[key]].name + " FAILED" * ("error" in found[key]))
    return [Outcome(job, key, **found[key]) for job, key in zip(jobs, keys, strict=True)]


def check_count(count: int, what: str, most: int = MOST_JOBS) -> None:
    """Refuse more jobs than can be kept track of. Call it before listing them."""
    if count > most:
        raise InputError(
            f"{what} makes {count:,} jobs, and the limit is {most:,}. Ask for fewer, or split "
            "the work into parts."
        )


def check_placement(workers: int | None, scheduler: Any) -> None:
    """Refuse a choice of workers that cannot be met, before any long computation."""
    if workers is not None and scheduler is not None:
        raise InputError("Both a number of local workers and a scheduler are given. Choose one.")
    most = _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1)
    if workers is not None and units.Count(0, 1_000_000).read(workers, "workers") > most:
        raise InputError(
            f"workers is {workers}, and this machine's limit is {most}. Each takes about 1 GB of "
            "memory, and more than one for each core gains nothing."
        )


def _dispatch(requests: list[local.Request], workers: int | None, scheduler: Any) -> local.Replies:
    if scheduler is not None:
        return run_on_cluster(requests, scheduler)
    return local.run_here(requests) if workers == 0 else local.run_in_processes(requests, workers)


def _receive(key: str, reply: bytes, store: Path | None) -> dict[str, Any]:
    """Keep a reply, whole or not at all, and give the fields of its outcome."""
    content = unpack(reply)
    if "error" in content:
        return content
    if store is None:
        return {"reply": reply}
    with writing_to(store), scratch_in(store) as scratch:
        (scratch / key).write_bytes(reply)
        return {"reply": (scratch / key).replace(store / f"{key}.zip")}
