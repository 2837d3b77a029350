"""Runs saved by released versions still open. Add a folder for each new format; change none."""

from pathlib import Path

import pandas as pd
import pytest

import herring_jax as hj

STORED = Path(__file__).parent / "stored"
RUNS = sorted(folder for folder in STORED.iterdir() if (folder / "fits.csv").exists())


def test_there_are_stored_runs():
    assert {"format-1-fit", "format-1-posterior"} <= {folder.name for folder in RUNS}


@pytest.mark.filterwarnings("ignore::herring_jax.errors.ConvergenceWarning")
@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_a_stored_run_gives_back_its_tables(folder):
    run = hj.open_run(folder)
    for name, table in {
        "biomass": run.biomass,
        "advice": run.advice(),
        "fits": run.summary,
    }.items():
        stored = pd.read_csv(folder / f"{name}.csv").dropna(axis="columns", how="all")
        pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)
    if isinstance(run, hj.Posterior):
        stored = pd.read_csv(folder / "risk.csv")
        risk = run.risk(catch_t=list(stored.catch_t.unique()))
        # NumPy may change its random numbers. This allows four Monte Carlo errors of 4,000 paths.
        for column in ("p_below_cutoff", "p_below_limit", "p_decline", "p_over_harvest_rate"):
            assert list(risk[column]) == pytest.approx(list(stored[column]), abs=0.03)
