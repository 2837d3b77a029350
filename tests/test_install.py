"""Installed copies work outside the checkout."""

import os
import shutil
import subprocess
import sys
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


def newest_python():
    """The newest supported interpreter here, which may resolve to newer jax and arviz."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    for version in ("3.13", "3.12"):
        for path in (*pyenv.glob(f"{version}*/bin/python"), shutil.which(f"python{version}")):
            if path and subprocess.run([path, "-V"], capture_output=True).returncode == 0:
                return path
    return sys.executable


def test_the_wheel_assesses_and_samples_on_the_newest_python(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    run(newest_python(), "-m", "venv", "env", cwd=tmp_path)
    programs = tmp_path / "env" / "bin"
    run(programs / "python", "-m", "pip", "install", *tmp_path.glob("*.whl"), cwd=tmp_path)

    run(programs / "herring", "assess", "--out", "fit", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "fit" / "fits.csv").converged.sum() == 10
    options = ("--stock", "SOG", "--model", "easm-2", "--out", "posterior")
    run(programs / "herring", "sample", *options, cwd=tmp_path)
    assert pd.read_csv(tmp_path / "posterior" / "sampling.csv").max_rhat[0] <= 1.01
    assert "SOG" in run(programs / "herring", "risk", "posterior", "--catch", "5000", cwd=tmp_path)


def test_an_install_from_git_assesses(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    target = tmp_path / "site"
    install = ("install", "--no-deps", "--target", target, f"git+{ROOT.as_uri()}")
    run(sys.executable, "-m", "pip", *install, cwd=tmp_path)
    where = "import herring_jax; print(herring_jax.__file__)"
    assert str(target) in run(sys.executable, "-c", where, cwd=tmp_path, PYTHONPATH=str(target))
    command = (target / "bin" / "herring", "assess", "--no-backtest", "--out", "fit")
    run(*command, cwd=tmp_path, PYTHONPATH=str(target))
    assert pd.read_csv(tmp_path / "fit" / "fits.csv").converged.sum() == 10
