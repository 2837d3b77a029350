"""What can be shown about accelerators and caches on a machine with only a CPU."""

import os
import subprocess
import sys
import textwrap

import jax
import numpy as np
import pytest
from jax import export

import herring_jax as hj
from herring_jax.execution.parallel_work import stack
from herring_jax.inference.optimum import curvature
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.inference.sampling.frame import whiten
from herring_jax.inference.sampling.nuts import BLOCK, Noise, Point, Tuning, run_block
from tests.helpers import build


def python(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(  # The limit only turns a deadlock into a failure.
        command, env=os.environ | environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def for_cuda(function, *arguments):
    def flat(*leaves):
        return jax.tree.leaves(jax.vmap(function)(*jax.tree.unflatten(tree, leaves)))

    leaves, tree = jax.tree.flatten(stack([arguments] * 2))
    text = export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    assert "lapack" not in text and "python_cpu_callback" not in text and "gpu_callback" not in text
    return text


@pytest.mark.parametrize("name", ["easm-2", pytest.param("nasm-3", marks=pytest.mark.slow)])
def test_the_batched_fit_and_the_samplers_step_lower_for_cuda(name, monkeypatch):
    monkeypatch.setattr(curvature, "points_at_once", lambda: 64)
    problem = build(hj.load("bc1991")["SOG"], name)
    x, one = problem.start(), np.array(1.0)
    assert "cholesky" in for_cuda(minimise, problem, x).lower()
    frame = whiten(problem, x, np.eye(len(x)))
    noise = Noise.draw(np.random.default_rng(0), frame)
    step = for_cuda(
        run_block,
        problem,
        frame,
        Point.unevaluated(x),
        noise,
        Tuning(one, one, np.ones(BLOCK)),
    )
    assert "stablehlo.while" in step


@pytest.mark.slow
def test_a_stack_is_shared_among_devices_and_gives_the_same_fits():
    code = """
        import jax, numpy as np, herring_jax as hj
        from herring_jax.execution.parallel_work import across_devices
        print(len(across_devices(np.zeros(6)).sharding.device_set))
        stocks = hj.load("bc1991")
        shared, plain = (hj.fit(stocks, "easm-2", batching=way) for way in ("vmap", "threads"))
        print(shared.converged, np.allclose(shared.biomass.upper_t, plain.biomass.upper_t))
    """
    assert python(code, JAX_NUM_CPU_DEVICES="2") == ["2", "True", "True"]


def test_stacked_factors_do_not_deadlock_with_a_device_on_every_core():
    code = """
        import os
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
        import jax, numpy as np
        from herring_jax.execution.parallel_work import map_batched
        from herring_jax.inference.triangular import cholesky, solve_lower

        def halve_powers(matrix):
            def step(_, matrix):
                return solve_lower(cholesky(matrix), matrix)
            return jax.lax.fori_loop(0, 20, step, matrix)[0, 0]

        stack = [(np.eye(300) * size,) for size in range(2, 10)]
        found = list(map_batched(halve_powers, stack, "vmap"))
        print(np.allclose(np.log(found) * 2**20, np.log(range(2, 10))))
    """
    assert python(code, JAX_NUM_CPU_DEVICES="2", JAX_ENABLE_X64="1") == ["True"]


def test_a_second_process_compiles_nothing_unless_the_cache_is_off(tmp_path):
    code = """
        import jax, herring_jax as hj
        from herring_jax.model.problem import Problem, describe
        events = []
        jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
        problem = Problem.build(hj.load("bc1991")["SOG"], hj.load_model("easm-2"))
        print(describe(problem, problem.start())["terms"]["ages"])
        print("/jax/compilation_cache/cache_hits" in events)
    """
    places = {"XDG_CACHE_HOME": str(tmp_path / "home"), "JAX_COMPILATION_CACHE_DIR": ""}
    first, second = (python(code, HERRING_CACHE=str(tmp_path / "kept"), **places) for _ in range(2))
    assert first[1:] == ["False"]
    assert second == [first[0], "True"]
    assert python(code, HERRING_CACHE="off", **places) == first
    assert not (tmp_path / "home").exists()


def test_help_imports_nothing_heavy():
    code = """
        import sys, herring_jax.cli.main
        print(*(name for name in ("jax", "pandas", "numpy", "matplotlib") if name in sys.modules))
    """
    assert python(code) == []


def test_a_fit_imports_nothing_for_drawing_sampling_or_clusters():
    """Some versions of xarray import dask itself, and only an internal argument would stop that."""
    code = """
        import sys, herring_jax as hj
        assert hj.fit(hj.load("bc1991")["SOG"], "easm-2").summary["converged"].all()
        print(*(name for name in ("matplotlib", "arviz", "distributed") if name in sys.modules))
    """
    assert python(code) == []
