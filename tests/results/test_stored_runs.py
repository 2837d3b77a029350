"""Runs saved by released versions still open. Add a folder for each new format; change none."""

from pathlib import Path

import pandas as pd
import pytest

import herring_jax as hj

STORED = Path(__file__).parent / "stored"
RUNS = sorted(folder for folder in STORED.iterdir() if (folder / "fits.csv").exists())


def test_there_are_stored_runs():
    kinds = {f"format-{number}-{kind}" for number in (1, 2) for kind in ("fit", "posterior")}
    assert kinds <= {folder.name for folder in RUNS}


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


@pytest.mark.filterwarnings("ignore::herring_jax.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    "kind",
    ["diagnosis", "mse", *(pytest.param(k, marks=pytest.mark.slow) for k in ("fit", "posterior"))],
)
def test_a_run_of_format_2_is_saved_again_with_every_table_and_column(kind, tmp_path):
    folder = STORED / f"format-2-{kind}"
    hj.open_run(folder).save(tmp_path)
    for path in folder.glob("*.csv"):
        stored, again = pd.read_csv(path), pd.read_csv(tmp_path / path.name)
        assert set(stored) <= set(again), path.name
        if path.stem not in ("risk", "reference_points"):  # They are projected afresh.
            pd.testing.assert_frame_equal(again[stored.columns], stored, obj=path.name)
    assert type(hj.open_run(tmp_path)) is type(hj.open_run(folder))


def test_the_forecasts_of_format_2_open_with_the_quota_that_they_gave():
    run = hj.open_run(STORED / "format-2-fit")
    tables = {"forecast": run.forecast.table, "backtest": run.forecast.backtest}
    for name, table in (tables | {"skill": run.forecast.skill}).items():
        stored = pd.read_csv(STORED / "format-2-fit" / f"{name}.csv").select_dtypes("number")
        stored = stored.dropna(axis="columns", how="all")
        pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)
    assert run.procedure.name == "cutoff-20" and run.options.cutoff_t == {"SOG": 20_000}


@pytest.mark.slow
def test_a_run_of_format_2_serves_as_last_years():
    earlier = STORED / "format-2-fit"
    now = hj.assess(hj.load(stocks="SOG", first_year=1974), since=earlier, cutoff_t=20_000)
    was_t = pd.read_csv(earlier / "forecast.csv").query("model == 'combined'").harvest_t.iloc[0]
    steps = now.changes.set_index("step")
    assert steps.harvest_t["earlier run"] == pytest.approx(was_t)
    assert steps.change_t.sum() == pytest.approx(now.decision.harvest_t.item() - was_t)
    assert not steps.change_t[["revised data", "changed settings"]].any()
    assert abs(steps.change_t["recalculation"]) < 0.02 * was_t
