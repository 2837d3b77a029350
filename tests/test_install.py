"""Installed copies work outside the checkout."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]

pytestmark = pytest.mark.slow


def run(*command, cwd, **environment):
    done = subprocess.run(
        [*map(str, command)], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(source, folder):
    """A function that runs the `herring` of a copy that is installed from `source`."""
    site = folder / "site"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source, cwd=folder)
    there = partial(run, cwd=folder, PYTHONPATH=str(site))
    assert str(site) in there(sys.executable, "-c", "import herring_jax as h; print(h.__file__)")
    return partial(there, site / "bin" / "herring")


def test_the_wheel_assesses_and_samples(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    herring = installed(*tmp_path.glob("*.whl"), tmp_path)
    herring("assess", "--out", "fit")
    assert pd.read_csv(tmp_path / "fit" / "fits.csv").converged.sum() == 10
    herring("sample", "--stock", "SOG", "--model", "easm-2", "--out", "posterior")
    assert pd.read_csv(tmp_path / "posterior" / "sampling.csv").max_rhat[0] <= 1.01
    assert "SOG" in herring("risk", "posterior", "--catch", "5000")


def test_an_install_from_git_assesses(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    installed(f"git+{ROOT.as_uri()}", tmp_path)("assess", "--no-backtest", "--out", "fit")
    assert pd.read_csv(tmp_path / "fit" / "fits.csv").converged.sum() == 10
