import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from herring_jax.errors import InputError
from herring_jax.execution import executor, worker
from herring_jax.execution.executor import Job, run_jobs
from herring_jax.execution.job_files import is_intact, pack, unpack
from tests.batch import jobs


def draws(*seeds, **more):
    return [Job(f"seed {seed}", jobs.draw, {"seed": seed, **more}) for seed in seeds]


def assert_right(outcomes):
    for outcome in outcomes:
        expected = np.random.default_rng(outcome.job.inputs["seed"]).normal(size=3)
        np.testing.assert_array_equal(outcome.result()["draws"], expected)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def waiting_workers(folder):
    return [int(path.stem.partition("-")[2]) for path in folder.glob("gate-*.pid")]


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
leaves |= arrays(st.sampled_from([float, int, bool]), array_shapes(min_dims=0, min_side=0))


@given(st.recursive(leaves, lambda t: st.lists(t) | st.dictionaries(st.text(), t), max_leaves=6))
def test_packing_gives_back_the_tree_and_notices_a_cut(tree):
    packed = pack(tree)
    np.testing.assert_equal(unpack(packed), tree)
    assert pack(unpack(packed)) == packed
    assert is_intact(packed) and not is_intact(packed[:-1])


@pytest.mark.parametrize("value", [{1: 2}, {"a"}, np.array([None])])
def test_nothing_is_pickled(value):
    with pytest.raises((TypeError, ValueError)):
        pack(value)


@pytest.mark.parametrize("workers", [0, 2])
def test_one_failure_stops_nothing_else(workers):
    first, failed, last = run_jobs(draws(1, -1, 2), workers=workers)
    assert_right([first, last])
    assert failed.error == "ValueError: no negative seeds"
    assert "in draw" in failed.traceback
    with pytest.raises(RuntimeError, match="seed -1 failed"):
        failed.result()


def test_a_rerun_does_only_what_is_new_failed_or_damaged(tmp_path):
    log = tmp_path / "log"
    first = run_jobs(draws(1, 2, 2, 3, -1, log=str(log)), tmp_path, workers=0)
    assert sorted(log.read_text().split()) == ["-1", "1", "2", "3"]
    log.unlink()
    first[3].reply.write_bytes(first[3].reply.read_bytes()[:100])

    second = run_jobs(draws(4, 3, 2, 1, -1, log=str(log)), tmp_path, workers=0)
    assert sorted(log.read_text().split()) == ["-1", "3", "4"]
    assert [each.reused for each in second] == [False, False, True, True, False]
    assert_right(second[:4])


def test_another_release_redoes_jobs_and_is_refused_as_a_worker(tmp_path, monkeypatch):
    run_jobs(draws(1), tmp_path, workers=0)
    monkeypatch.setattr(executor, "__version__", "99")
    (outcome,) = run_jobs(draws(1), tmp_path, workers=0)
    assert f"has herring-jax {worker.__version__}, and the job is from 99" in outcome.error


def test_a_dead_worker_is_replaced_and_a_deadly_job_fails_alone(tmp_path):
    once = Job("once", jobs.die, {"seed": 1, "once": str(tmp_path / "died")})
    always = Job("always", jobs.die, {"seed": 2})
    deadly, *rest = run_jobs([always, once, *draws(3)], workers=1)
    assert "died 3 times" in deadly.error
    assert_right(rest)


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setenv("HERRING_CORES", "3")
    job = Job("cores", jobs.cores, {})
    assert run_jobs([job])[0].result() == "3"
    assert run_jobs([job, *draws(1, 2)])[0].result() == "1"


def test_a_killed_script_leaves_no_workers_and_resumes(tmp_path, start, until):
    script = tmp_path / "no_main_guard.py"
    script.write_text(f"""
from herring_jax.execution.executor import Job, run_jobs
from tests.batch import jobs
stuck = [Job("", jobs.wait, dict(seed=n, gate={str(tmp_path / "gate")!r})) for n in (3, 4)]
quick = [Job("", jobs.draw, dict(seed=n)) for n in (1, 2)]
run_jobs(quick + stuck, {str(tmp_path)!r}, workers=2)
""")
    parent = start(script)
    until(lambda: len(waiting_workers(tmp_path)) == 2 == len(list(tmp_path.glob("*.zip"))))
    parent.kill()
    until(lambda: not any(map(is_alive, waiting_workers(tmp_path))))

    (tmp_path / "gate").touch()
    stuck = [Job("", jobs.wait, {"seed": n, "gate": str(tmp_path / "gate")}) for n in (3, 4)]
    outcomes = run_jobs(draws(1, 2) + stuck, tmp_path, workers=0)
    assert [each.reused for each in outcomes] == [True, True, False, False]
    assert_right(outcomes)


def test_bad_choices_are_refused():
    with pytest.raises(InputError, match="Choose one"):
        run_jobs([], workers=2, scheduler="")
    with pytest.raises(InputError, match="whole number from 0"):
        run_jobs([], workers=-1)
    with pytest.raises(InputError, match="this machine's limit"):
        run_jobs([], workers=10**6)
    with pytest.raises(InputError, match="limit is 100,000"):
        run_jobs(draws(1) * 100_001)
    with pytest.raises(TypeError, match="cannot import"):
        run_jobs([Job("", lambda: 1, {})])


def test_dask_finishes_after_losing_a_worker(cluster, tmp_path, until):
    stuck = [Job("", jobs.wait, {"seed": n, "gate": str(tmp_path / "gate")}) for n in (3, 4)]
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_jobs, stuck + draws(1, -1), tmp_path, scheduler=cluster.address)
        try:
            until(lambda: waiting_workers(tmp_path))
            busy = waiting_workers(tmp_path)[0]
            next(each for each in cluster.workers if each.pid == busy).kill()
        finally:
            (tmp_path / "gate").touch()
        *finished, failed = running.result()
    assert_right(finished)
    assert failed.error == "ValueError: no negative seeds"
    assert all(each.reused for each in run_jobs(stuck + draws(1), tmp_path))


def test_a_worker_with_other_code_is_refused_and_nothing_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "RELEASE", "edited after the workers' copy")
    (outcome,) = run_jobs(draws(1), tmp_path, workers=1)
    assert "The worker's code is not" in outcome.error
    assert not list(tmp_path.glob("*.zip"))


def test_the_work_of_another_release_is_done_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(worker, "RELEASE", "as it was before the upgrade")
        assert_right(run_jobs(draws(1), tmp_path, workers=0))
    assert not run_jobs(draws(1), tmp_path, workers=0)[0].reused


def test_a_cluster_that_is_paused_for_memory_is_reported(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("herring_jax.execution.cluster._SECONDS_BETWEEN_LOOKS", 0.05)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    local |= {"protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=1, memory_limit="1MB", **local) as cramped,
        distributed.Client(cramped, set_as_default=False) as client,
    ):
        while cramped.scheduler.running:
            time.sleep(0.02)
        outcomes = run_jobs(draws(1, 2), scheduler=client)
    assert all("every worker is paused for lack of memory" in each.error for each in outcomes)


def test_losing_the_scheduler_fails_the_unfinished_jobs(cluster, tmp_path, until):
    stuck = Job("", jobs.wait, {"seed": 3, "gate": str(tmp_path / "gate")})
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_jobs, [*draws(1), stuck], tmp_path, scheduler=cluster.address)
        until(lambda: waiting_workers(tmp_path) and list(tmp_path.glob("*.zip")))
        cluster.scheduler.close()
        finished, lost = running.result()
    assert_right([finished])
    assert "The cluster lost the job" in lost.error


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("herring_jax.execution.cluster._SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            run_jobs(draws(1), scheduler=address)
