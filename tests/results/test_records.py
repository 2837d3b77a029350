"""Every output folder says how it was made, and no fault of the machine costs what was there."""

import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import herring_jax as hj
from herring_jax import notices
from herring_jax.assessment.run_folder import Contents, read_manifest, read_tree, write_run
from herring_jax.cli.options import by_stock
from herring_jax.execution.parallel_work import in_threads

STORED = Path(__file__).parent / "stored"
TABLE = pd.DataFrame({"stock": ["007", "NA", "=Île"], "tonnes": [1.5, np.nan, 3.0]})


def files(folder):
    return {p.name: p.read_bytes() for p in Path(folder).glob("[!.]*") if p.is_file()}


def tables(folder):
    return {name: content for name, content in files(folder).items() if name.endswith(".csv")}


def save(folder, kind, *names, **manifest):
    trees = {name: xr.DataTree(xr.Dataset({"x": 1.0})) for name in names if name.endswith(".nc")}
    frames = {name: TABLE for name in names if name not in trees}
    write_run(folder, Contents({"kind": kind, **manifest}, frames, trees))


def test_a_risk_folder_can_be_redone_from_its_record(herring):
    posterior = STORED / "format-1-posterior"
    herring("risk", posterior, "--catch", 0, 5000, "--rate", 0.1375, "--seed", 91, "--out", "risk")
    saved = hj.open_run("risk")
    assert set(saved["risk"]["catch_t"]) == {0, 5000}
    assert (saved.record["seed"], saved.record["advice"]["harvest_rate"]) == (91, 0.1375)
    assert saved.record["made_by"]["options"]["years"] == 1
    read = {Path(each["path"]): each["sha256"] for each in saved.record["sources"]}
    assert posterior / "posterior-SOG-nasm-3.nc" in read
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() == read[path] for path in read)

    redone = herring(*saved.record["made_by"]["command"][1:], "--out", "again")
    assert "--out is given twice" in redone.err
    assert tables("again") == tables("risk")


def test_a_record_has_the_files_of_its_own_command_alone(herring):
    herring("data", "export", "--stock", "HG", "--out", "first")
    herring("data", "export", "first", "--out", "second")
    sources = hj.open_run("second").record["sources"]
    assert {each["path"] for each in sources} == {f"first/{name}" for name in tables("first")}


def test_a_record_made_in_python_has_the_call_and_its_tables_reopen(tmp_path):
    write_run(tmp_path, Contents({"kind": "mine"}, {"a.csv": TABLE}))
    saved = hj.open_run(tmp_path)
    assert saved.record["made_by"]["call"].startswith("write_run(tmp_path")
    pd.testing.assert_frame_equal(saved["a"], TABLE, check_dtype=False)


def test_what_is_moved_aside_is_announced_and_a_commands_input_never_is(herring):
    herring("data", "export", "--stock", "HG", "--out", "data")
    before = files("data")
    refused = herring("data", "export", "data", "--last-year", 1980, "--out", "data")
    assert refused.status == 2 and "own input" in refused.err
    assert files("data") == before

    moved = herring("data", "export", "--stock", "CC", "--out", "data")
    assert str(Path("data/earlier/1")) in moved.err and "spawn.csv" in moved.err
    assert files("data/earlier/1") == before


def test_example_results_replace_nothing_but_unedited_example_results(tmp_path):
    for _ in range(2):
        save(tmp_path, "index", "spawn.csv", example=True)
    (tmp_path / "spawn.csv").write_text("my own surveys")
    with pytest.raises(hj.InputError, match=r"example data would displace spawn\.csv"):
        save(tmp_path, "index", "spawn.csv", example=True)
    assert (tmp_path / "spawn.csv").read_text() == "my own surveys"


def test_results_of_several_commands_share_a_folder_and_each_keeps_its_record(tmp_path):
    save(tmp_path, "export", "catch.csv")
    save(tmp_path, "fit", "fits.csv", "estimates.nc")
    save(tmp_path, "index", "spawn.csv", "beds.csv")
    assert not (tmp_path / "earlier").exists()
    kinds = {path.name: json.loads(path.read_text())["kind"] for path in tmp_path.glob("*.json")}
    assert kinds == {"run.json": "fit", "run-export.json": "export", "run-index.json": "index"}

    save(tmp_path, "index", "spawn.csv")
    assert set(files(tmp_path / "earlier/1")) == {"run-index.json", "spawn.csv", "beds.csv"}
    save(tmp_path, "other", "fits.csv")
    assert set(files(tmp_path / "earlier/2")) == {"run.json", "fits.csv", "estimates.nc"}


def test_a_tree_reopens_whole_and_in_order_and_one_changed_bit_is_refused(tmp_path):
    draws = np.random.default_rng(1).normal(size=(2, 9000))
    variables = {"z": (("chain", "draw"), draws), "a": ("chain", [True, False]), "m": "text"}
    group = xr.Dataset(variables, {"chain": ["é", ""]})
    tree = xr.DataTree.from_dict({"zeta": group, "alpha": group[["a"]]})
    write_run(tmp_path, Contents({}, {}, {"tree.nc": tree}))
    path, manifest = tmp_path / "tree.nc", read_manifest(tmp_path)
    again = read_tree(path, manifest)
    assert again.identical(tree)
    assert (list(again), list(again["zeta"].data_vars)) == (["zeta", "alpha"], ["z", "a", "m"])

    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(hj.InputError, match="damaged"):
        read_tree(path, manifest)


@pytest.mark.parametrize("kept", [0, 0.1, 0.5])
@pytest.mark.parametrize("name", ["estimates.nc", "run.json"])
def test_an_interrupted_copy_of_a_released_run_is_refused(herring, name, kept):
    path = Path(shutil.copytree(STORED / "format-1-posterior", "run"), name)
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))].ljust(len(content), b"\0"))
    refused = herring("risk", "run")
    assert refused.status == 2 and refused.err.count("\n") == 1
    assert name in refused.err and "damaged" in refused.err


def test_a_disk_without_locks_loses_nothing(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    monkeypatch.setattr("herring_jax.files.folder._SECONDS_FOR_LOCK", 0.1)
    save(tmp_path, "mine", "a.csv")
    assert list(hj.open_run(tmp_path)) == ["a"]


def with_files_up_to(size, code, cwd):
    """Python, with a limit on the size of a file standing in for a disk that fills."""
    pytest.importorskip("resource")
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    return subprocess.run(
        [sys.executable, "-B", "-c", f"{limit}\n{code}"],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(Path(hj.__file__).parents[1])},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("command", ["assess", "sample", "spawn-index", "batch plan.toml"])
def test_a_full_disk_is_found_before_the_work(tmp_path, command):
    code = f"from herring_jax.cli.main import main; main({command.split()})"
    ended = with_files_up_to(100, code, tmp_path)
    assert ended.returncode == 2
    assert ended.stderr.startswith("Error: Cannot write to runs") and ended.stderr.count("\n") == 1


def test_a_disk_that_fills_during_a_save_gives_one_message_and_changes_nothing(tmp_path):
    save(tmp_path, "fit", "fits.csv", "estimates.nc")
    before = files(tmp_path)
    code = """
import numpy, sys, xarray
from herring_jax.assessment.run_folder import Contents, InputError, write_run
tree = xarray.DataTree(xarray.Dataset({"x": ("n", numpy.random.default_rng(0).random(10**5))}))
try:
    write_run(".", Contents({"kind": "fit"}, {}, {"estimates.nc": tree}))
except InputError as error:
    sys.exit(str(error))
"""
    ended = with_files_up_to(10**5, code, tmp_path)
    assert ended.stderr.startswith("Cannot write to") and ended.stderr.count("\n") == 1
    assert files(tmp_path) == before


def test_a_warning_is_held_back_in_one_thread_and_its_helpers_but_not_in_another():
    with warnings.catch_warnings(record=True, action="always") as seen, notices.held_back():
        filters = list(warnings.filters)
        list(in_threads(notices.warn, ["held", "held"]))
        notices.warn("of another kind", hj.DataWarning)
        other = threading.Thread(target=notices.warn, args=["from another thread"])
        other.start()
        other.join()
        assert warnings.filters == filters
    assert [str(each.message) for each in seen] == ["of another kind", "from another thread"]
    assert seen[0].filename == __file__


def test_values_by_stock():
    stocks = ["SOG", "HG"]
    assert by_stock("--x", ["gs = 1", "2"], stocks, float) == {"SOG": 1, "HG": 2}
    for text, message in {"CC=1": "not in this run", "HG=1,000": "not a number"}.items():
        with pytest.raises(hj.InputError, match=message):
            by_stock("--x", [text], stocks, float)


@pytest.mark.parametrize("command", ["risk", "mse"])
def test_code_is_imported_only_when_it_is_named(herring, command):
    Path(f"parts_for_{command}.py").write_text("open('imported', 'w').close()")
    assert herring(command, "nowhere").status == 2 and not Path("imported").exists()
    herring(command, "nowhere", "--code", f"parts_for_{command}.py")
    assert Path("imported").exists()
    assert "absent.py cannot be imported" in herring(command, "nowhere", "--code", "absent.py").err
