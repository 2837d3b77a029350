"""The package is a guest in the user's process."""

import ast
import gc
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import herring_jax as hj
from herring_jax.execution import machine, parallel_work
from herring_jax.execution.parallel_work import meanwhile

SOURCES = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(Path(hj.__file__).parent.rglob("*.py"))
}
SESSION = """
import atexit, contextlib, gc, importlib, logging, os, pkgutil, random, signal, sys
import threading, warnings
for library in sys.argv[1:]:  # What they do on their own import is their business.
    importlib.import_module(library)
import jax, matplotlib, numpy, pandas, threadpoolctl, xarray

def state():
    return {
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), gc.callbacks[:]),
        "exit hooks": atexit._ncallbacks(),
        "warnings": (warnings.filters[:], warnings.showwarning),
        "environment": (dict(os.environ), os.getcwd(), sys.path[:], sys.meta_path[:]),
        "hooks": (sys.excepthook, sys.unraisablehook, threading.excepthook),
        "signals": [signal.getsignal(each) for each in sorted(signal.valid_signals())],
        "limits": (sys.getrecursionlimit(), sys.getswitchinterval(), threading.active_count()),
        "logging": (logging.root.level, logging.root.handlers[:], logging.root.manager.disable),
        "random": (random.getstate(), numpy.random.get_state()[1].tolist()),
        "numpy": (numpy.geterr(), numpy.get_printoptions()),
        "blas": sorted(each["num_threads"] for each in threadpoolctl.threadpool_info()),
        "plots": {k: matplotlib.rcParams[k] for k in matplotlib.rcParams if k != "backend"},
        "tables": (pandas.describe_option(_print_desc=False), dict(xarray.get_options())),
    } | jax.config.values

jax.jit(jax.numpy.sin)(1.0), matplotlib.figure.Figure().savefig("first.png")
xarray.Dataset({"first": ("x", [0.0])}).to_netcdf("first.nc")
xarray.load_dataset("first.nc")
before = state()
import herring_jax as hj
for module in pkgutil.walk_packages(hj.__path__, "herring_jax."):
    importlib.import_module(module.name)
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
    hj.cli.main.main(["data", "export", "bc1991", "--stock", "SOG", "--out", "sog"])
with pandas.ExcelWriter("sog.xlsx") as book:
    for name in ("ages", "catch", "spawn", "weights"):
        pandas.read_csv(f"sog/{name}.csv").to_excel(book, sheet_name=name, index=False)
hj.fit("sog.xlsx", "easm-2").save("run")
hj.open_run("run")
with warnings.catch_warnings(action="ignore"):  # So few draws fail their checks.
    posterior = hj.sample("sog.xlsx", "easm-2", draws=20, chains=2)
posterior.loo()
after = state()
for name in before:
    if before[name] != after[name]:
        print(name.replace(" ", "_"))
        print(name, before[name], after[name], sep="\\n", file=sys.stderr)
"""


@pytest.mark.slow
def test_only_double_precision_and_the_compilation_cache_are_changed(tmp_path):
    imported = {
        name
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        for name in modules_of(node)
        if not name.startswith(("herring_jax", "distributed"))
    }
    command = [sys.executable, "-c", SESSION, *sorted(imported)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    allowed = {"jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"}
    assert set(done.stdout.split()) - allowed == {"jax_enable_x64"}, done.stderr


def modules_of(node):
    if isinstance(node, ast.Import):
        return [each.name for each in node.names]
    return [node.module] if isinstance(node, ast.ImportFrom) else []


def test_no_private_name_of_another_library_is_used():
    nodes = [(path, node) for path, tree in SOURCES.items() for node in ast.walk(tree)]
    ours = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # Documented, despite their looks.
    for _, node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            ours.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            ours.add(getattr(node, "id", None) or getattr(node, "attr", None))
    found = []
    for path, node in nodes:
        names = [part for module in modules_of(node) for part in module.split(".")]
        if isinstance(node, ast.ImportFrom) and not node.module.startswith("herring_jax"):
            names += [each.name for each in node.names]
        if isinstance(node, ast.Attribute) and node.attr not in ours:
            names.append(node.attr)
        found += [f"{path.name}: {name}" for name in names if re.match("_[^_]", name)]
    assert not found


def test_no_trick_is_played_on_the_interpreter_or_the_compiler():
    tricks = r"\bgc\.(freeze|disable|set_thr|get_obj)|atexit|co_code|hlo_passes|fastpath|putenv"
    found = [path.name for path in SOURCES if re.search(tricks, path.read_text(encoding="utf-8"))]
    assert not found


@pytest.mark.parametrize("seconds_left", [0, 30])
def test_a_ctrl_c_that_python_drops_still_ends_a_command(herring, monkeypatch, seconds_left):
    def press(*_):
        gc.callbacks.remove(press)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(1)

    def work(*_):
        gc.callbacks.append(press)
        gc.collect()
        for _ in range(100 * seconds_left):
            time.sleep(0.01)
        finished.append(seconds_left)

    finished, usual = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr("herring_jax.cli.terminal.say", work)
    try:
        assert herring("--version").status == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert 30 not in finished


def test_background_jobs_neither_raise_nor_outlast_their_block(monkeypatch):
    monkeypatch.setattr(parallel_work, "cores", lambda: 2)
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
