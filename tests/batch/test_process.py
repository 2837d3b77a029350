"""What is done to start and end sooner leaves a user's process as it would have been."""

import gc
import subprocess
import sys
import threading

import pytest

from herring_jax.execution import batching, machine
from herring_jax.execution.batching import meanwhile
from herring_jax.execution.importing import importing


def run(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("was_on", [True, False])
def test_the_garbage_collector_is_left_as_it_was_found_even_by_a_failed_import(was_on):
    (gc.enable if was_on else gc.disable)()
    try:
        with pytest.raises(ImportError), importing():
            assert not gc.isenabled()
            import herring_jax.absent  # noqa: F401
        assert gc.isenabled() == was_on
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "held",
    [
        "type('Log', (), {})(); held.file = open('left.txt', 'w'); held.file.write('kept')",
        "type('Log', (), {'__del__': lambda _, write=write: write()})()",
        "closing(write); next(held)",
    ],
    ids=["file", "object", "generator"],
)
def test_what_a_script_leaves_open_is_still_closed_at_exit(tmp_path, held):
    code = f"""
import os
from herring_jax.execution.importing import importing
with importing():
    pass
def write(write=os.write, file=os.open('left.txt', os.O_WRONLY | os.O_CREAT)):
    write(file, b'kept')
def closing(write):
    try:
        yield
    finally:
        write()
held = {held}
ring = [held]
ring.append(ring)
"""
    run(code, tmp_path)
    assert (tmp_path / "left.txt").read_text() == "kept"


def test_background_jobs_neither_raise_nor_outlast_their_block(monkeypatch):
    monkeypatch.setattr(batching, "cores", lambda: 2)
    begun, before = threading.Event(), threading.active_count()
    with meanwhile([lambda: 1 / 0, begun.set]):
        assert begun.wait(60)
    assert threading.active_count() <= before


def test_one_core_does_nothing_in_the_background(monkeypatch):
    monkeypatch.setenv("HERRING_CORES", "1")
    done = []
    with meanwhile(done.append("asked") or done.clear for _ in range(1)):
        pass
    assert not done


def test_spare_threads_never_exceed_a_limit_that_the_user_set(monkeypatch):
    monkeypatch.setattr(machine, "_all_cores", lambda: 4)
    monkeypatch.delenv("HERRING_CORES", raising=False)
    assert [machine.threads_for(jobs) for jobs in (4, 5, 8)] == [4, 5, 4]
    assert [machine.threads_for(jobs, spare=1) for jobs in (1, 12, 1000)] == [4, 6, 5]
    monkeypatch.setenv("HERRING_CORES", "2")
    assert machine.threads_for(5, spare=1) == 2
