"""A cache may save time, and never change a result."""

import gc
import os
import subprocess
import sys
import weakref
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.execution import compiler, disk_cache
from herring_jax.execution.compiler import compiled
from herring_jax.execution.digests import program_digest


def with_own_slope(value):
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda x, change: (x[0], value * change[0]))
    return jax.grad(lambda x: function(x).sum())


USES = {
    "number": lambda value: lambda x: x * value,
    "attribute": lambda value: partial(lambda held, x: x + held.a, SimpleNamespace(a=value)),
    "long array": lambda value: lambda x: x[0] * np.r_[np.ones(5000), value, np.ones(5000)],
    "jax array": lambda value: lambda x: x @ jnp.array([1.0, 2.0, value]),
    "inner jit": lambda value: jax.jit(lambda x: x * np.array([1.0, 2.0, value])),
    "loop": lambda value: lambda x: jax.lax.scan(lambda a, b: (a * value + b, a), 0.0, x),
    "branch": lambda value: lambda x: jax.lax.cond(x[0] > 0, lambda: x, lambda: x * value),
    "operation": lambda value: jnp.sin if value == 1 else jnp.cos,
    "order": lambda value: lambda x: jnp.subtract(*(x, x**2)[:: 1 if value == 1 else -1]),
    "power": lambda value: lambda x: x ** (2 if value == 1 else 3),
    "key": lambda value: partial(
        lambda key, x: x + jax.random.normal(key), jax.random.key(int(value == 1))
    ),
    "derivative": with_own_slope,
}


@pytest.mark.parametrize("use", USES)
def test_a_digest_changes_with_the_program_and_with_nothing_else(use):
    first, again, edited = (program_digest(USES[use](v), np.ones(3)) for v in (1.0, 1.0, 1 + 1e-15))
    assert first == again != edited


@pytest.mark.parametrize("setting", [jax.threefry_partitionable, jax.default_prng_impl])
def test_a_changed_setting_of_jax_is_followed(setting):
    draw = compiled(lambda seed: jax.random.normal(jax.random.key(seed)))
    usual = draw(1)
    with setting("rbg" if setting is jax.default_prng_impl else False):
        np.testing.assert_allclose(draw(1), jax.random.normal(jax.random.key(1)))
        assert draw(1) != usual
    assert draw(1) == usual


def test_programs_in_memory_are_bounded(monkeypatch):
    monkeypatch.setattr(compiler, "_programs", {})
    monkeypatch.setattr(compiler, "MOST_IN_MEMORY", 2)
    function = compiled(lambda x: x + 1)
    function(np.zeros(1))
    first = weakref.ref(next(iter(compiler._programs.values())).run)
    for size in (2, 3):
        function(np.zeros(size))
    gc.collect()
    assert first() is None
    assert function(np.zeros(1)) == 1


def test_single_precision_is_named_as_the_cause():
    stock = hj.load(stocks="SOG")
    with jax.enable_x64(False):
        assert jnp.zeros(1).dtype == np.float32
        with pytest.raises(hj.InputError, match="64-bit mode"):
            hj.fit(stock, "easm-2")


def test_the_entries_unused_for_longest_make_way(tmp_path):
    for age in range(4):
        (tmp_path / str(age)).write_bytes(bytes(10))
        os.utime(tmp_path / str(age), (1000 - age, 1000 - age))
    disk_cache._trim(tmp_path, 25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1"]


@pytest.mark.slow
def test_a_truncated_entry_of_machine_code_is_made_again(tmp_path):
    code = """
import jax
from herring_jax.execution.disk_cache import cache_folder
cache_folder()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.config.update("jax_raise_persistent_cache_errors", True)
print(jax.jit(lambda x: 2 * x)(1.0))
"""

    def run():
        environment = os.environ | {"HERRING_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"2.0", b"")

    run()
    run()  # It finds the entry sound, and notes that.
    (entry,) = (tmp_path / "machine-code").glob("*-cache")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    run()
    assert len(entry.read_bytes()) > len(whole) // 2
