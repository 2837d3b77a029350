"""A cache may save time, and never change a result."""

import gc
import os
import shutil
import subprocess
import sys
import weakref
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.execution import compiling, disk_cache
from herring_jax.execution.batching import in_threads
from herring_jax.execution.compiling import FOREIGN, compiled

PROBE = """
import jax
from herring_jax.execution.compiling import compiled

FACTOR = 2.0

@compiled
def scaled(x, tag=None):
    print("traced")
    return FACTOR * x + 0.0

@compiled
def draw(seed):
    return jax.random.normal(jax.random.key(seed))
"""


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """A module that passes for one of the package's own, and an empty cache of programs."""
    (tmp_path / "programs").mkdir()
    monkeypatch.setattr(disk_cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "_programs", type(compiling._programs)())
    module = type(sys)("herring_jax.dynamics.probe")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(PROBE, vars(module))
    return module


def as_a_new_process():
    compiling._programs.clear()


def test_a_kept_program_is_not_traced_again_unless_it_is_damaged(probe, tmp_path, capsys):
    assert probe.scaled(1.0) == 2
    as_a_new_process()
    assert probe.scaled(3.0) == 6
    assert capsys.readouterr().out.count("traced") == 1
    (kept,) = (tmp_path / "programs").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    for _ in range(2):
        as_a_new_process()
        assert probe.scaled(3.0) == 6
    assert capsys.readouterr().out.count("traced") == 1


def test_a_patched_constant_counts_while_it_stands_and_no_longer(probe):
    assert probe.scaled(1.0) == 2
    probe.FACTOR = 5.0
    assert list(in_threads(probe.scaled, [1.0, 2.0])) == [5, 10]
    probe.FACTOR = 6.0
    assert probe.scaled(1.0) == 6
    probe.FACTOR = 2.0
    as_a_new_process()
    assert probe.scaled(1.0) == 2


def test_code_swapped_in_place_as_autoreload_does_is_used(probe):
    assert probe.scaled(1.0) == 2
    inner, original = probe.scaled.__wrapped__, probe.scaled.__wrapped__.__code__
    inner.__code__ = original.replace(
        co_consts=tuple(10.0 if each == 0.0 else each for each in original.co_consts)
    )
    assert probe.scaled(1.0) == 12
    inner.__code__ = original
    as_a_new_process()
    assert probe.scaled(1.0) == 2


@pytest.mark.parametrize("setting", [jax.threefry_partitionable, jax.default_prng_impl])
def test_a_changed_setting_of_jax_is_followed(probe, setting):
    usual = probe.draw(1)
    with setting("rbg" if setting is jax.default_prng_impl else False):
        np.testing.assert_allclose(probe.draw(1), jax.random.normal(jax.random.key(1)))
        assert probe.draw(1) != usual
    as_a_new_process()
    assert probe.draw(1) == usual


@jax.tree_util.register_static
@dataclass(frozen=True)
class UsersOwn:
    pass


@pytest.mark.parametrize("tag", [{FOREIGN: None}, UsersOwn()])
def test_a_users_code_is_never_kept_on_disk(probe, tmp_path, tag):
    assert probe.scaled(1.0, tag) == 2
    assert not list((tmp_path / "programs").iterdir())


def test_programs_in_memory_are_bounded(probe, monkeypatch):
    monkeypatch.setattr(compiling, "MOST_IN_MEMORY", 2)
    function = compiled(lambda x: x + 1)
    function(np.zeros(1))
    first = weakref.ref(next(iter(compiling._programs.values())).run)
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


def in_new_process(tmp_path, code):
    environment = os.environ | {"HERRING_CACHE": str(tmp_path / "cache"), "PYTHONPATH": ""}
    command = [sys.executable, "-c", f"from herring_jax.dynamics import probe\n{code}"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.fixture
def probe_file(tmp_path):
    """The probe in a copy of the package, which a test can edit."""
    package = Path(hj.__file__).parent
    shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("*.pyc"))
    path = tmp_path / package.name / "dynamics" / "probe.py"
    path.write_text(PROBE)
    return path


@pytest.mark.slow
def test_an_edit_that_was_reloaded_and_undone_leaves_no_trace(tmp_path, probe_file):
    edit = f"""
import importlib, pathlib
path = pathlib.Path({str(probe_file)!r})
text = path.read_text()
print(probe.scaled(1.0))
path.write_text(text.replace("FACTOR * x", "FACTOR * x * 10"))
importlib.reload(probe)
path.write_text(text)
print(probe.scaled(1.0))
"""
    assert in_new_process(tmp_path, edit) == ["traced", "2.0", "traced", "20.0"]
    assert in_new_process(tmp_path, "print(probe.scaled(1.0))")[-1] == "2.0"
    assert in_new_process(tmp_path, "print(probe.scaled(1.0))") == ["2.0"]


@pytest.mark.slow
def test_a_truncated_entry_of_machine_code_is_made_again(tmp_path, probe_file):
    code = """
import jax
from herring_jax.execution.disk_cache import cache_folder
cache_folder()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.config.update("jax_raise_persistent_cache_errors", True)
print(probe.scaled(1.0))
"""
    for _ in range(2):  # The second process finds the entry sound, and notes that.
        in_new_process(tmp_path, code)
    (entry,) = (tmp_path / "cache" / "machine-code").glob("*-cache")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert in_new_process(tmp_path, code) == ["2.0"]
    assert disk_cache._unpacks(entry.read_bytes())
