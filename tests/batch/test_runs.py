import shutil
import tomllib

import pandas as pd
import pytest

import herring_jax as hj

PLAN = """
stocks = ["SOG", "WCVI"]
models = "easm-2"
reports = false
[advice]
cutoff_t = { SOG = 45000 }
[overrides.base]
[overrides.low-m]
parameters.natural_mortality = { value = 0.3, fixed = true }
"""


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The plan, run once in this process."""
    folder = tmp_path_factory.mktemp("reference")
    return hj.run_batch(tomllib.loads(PLAN), folder, workers=0), folder


def test_a_row_and_its_folder_hold_what_a_direct_fit_gives(reference):
    summary, folder = reference
    row = summary.set_index(["stock", "override"]).loc["SOG", "base"]
    direct = hj.fit(hj.load(stocks="SOG"), "easm-2")
    advice = direct.advice(cutoff_t=45_000).query("selected").iloc[0]
    assert row["spawning_biomass_t"] == direct.biomass["spawning_biomass_t"].iloc[-1]
    assert row["harvest_t"] == advice["harvest_t"]
    pd.testing.assert_frame_equal(hj.open_run(folder / row["run"]).biomass, direct.biomass)
    assert summary.query("override == 'low-m'")["natural_mortality"].tolist() == pytest.approx(
        [0.3] * 2
    )
    assert len(pd.read_csv(folder / "biomass.csv")) == 4 * 41


def test_a_changed_model_is_labelled_and_the_report_overlays_the_runs(reference):
    summary, folder = reference
    assert list(summary["variant"]) == ["easm-2"] * 2 + ["easm-2+low-m"] * 2
    assert set(hj.open_run(folder)["biomass"]["variant"]) == set(summary["variant"])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(f"{tonnes:,.0f}" in page for tonnes in summary["spawning_biomass_t"])


def test_a_damaged_run_is_written_again_from_its_job(reference, tmp_path, capsys):
    summary, out = reference[0], shutil.copytree(reference[1], tmp_path / "out")
    (out / summary["run"][0] / "estimates.nc").write_bytes(b"cut short")
    assert hj.run_batch(tomllib.loads(PLAN), out, workers=0)["reused"].all()
    assert "Moved the damaged" in capsys.readouterr().err
    assert hj.open_run(out / summary["run"][0]).converged


@pytest.mark.slow
def test_a_backtest_is_that_of_a_direct_forecast(tmp_path):
    plan = {"stocks": "SOG", "models": "easm-2", "backtest": 2, "reports": False}
    hj.run_batch(plan, tmp_path, workers=0)
    direct = hj.fit(hj.load(stocks="SOG"), "easm-2").with_forecast(backtest=2).forecast
    saved, columns = hj.open_run(tmp_path), ["model", "year", "median_t"]
    for name, table in {"forecast": direct.table, "backtest": direct.backtest}.items():
        pd.testing.assert_frame_equal(saved[name][columns], table[columns], check_dtype=False)


def test_the_command_resumes_and_redoes_only_what_changed(herring, tmp_path, reference):
    plan, out = tmp_path / "plan.toml", tmp_path / "runs" / "batch-plan"
    plan.write_text(PLAN)
    assert herring("batch", plan, "--workers", 0).status == 0
    assert "4 kept from before" in herring("batch", plan, "--workers", 0).out
    assert tables(out) == tables(reference[1])
    assert not (out / "earlier").exists()

    plan.write_text(PLAN.replace("0.3", "0.35"))
    assert "2 kept from before" in herring("batch", plan, "--workers", 0).out
    assert tables(out / "earlier" / "1") == tables(reference[1])


def test_changed_data_are_fitted_again(herring, tmp_path):
    herring("data", "export", "--stock", "SOG", "--stock", "CC", "--out", "data")
    plan = {"data": tmp_path / "data", "models": "easm-2", "reports": False}
    hj.run_batch(plan, "out", workers=0)
    spawn = pd.read_csv("data/spawn.csv")
    spawn.loc[(spawn["stock"] == "CC") & (spawn["year"] == 1991), "index_t"] *= 2
    spawn.to_csv("data/spawn.csv", index=False)
    again = hj.run_batch(plan, "out", workers=0)
    assert again.set_index("stock")["reused"].to_dict() == {"CC": False, "SOG": True}


def test_failed_and_unconverged_runs_are_marked_and_stop_nothing(herring, tmp_path):
    (tmp_path / "plan.toml").write_text("""
        stocks = "SOG"
        models = "easm-2"
        [overrides.too-late]
        first_year = 2010
        [overrides.impossible]
        parameters.index_sd.value = 1e-200
        [overrides.base]
    """)
    ended = herring("batch", "plan.toml", "--out", "out", "--workers", 0)
    assert ended.status == 3
    assert "too-late: FAILED. SOG has data for 1951–1991" in ended.err
    assert "impossible: NOT CONVERGED. Do not use its advice." in ended.err
    summary = pd.read_csv("out/summary.csv")
    assert summary["status"].tolist() == ["failed", "not converged", "converged"]
    assert summary["converged"].tolist() == [False, False, True]
    assert (tmp_path / "out" / summary["run"][2] / "report.html").is_file()
    with pytest.warns(hj.ConvergenceWarning, match="2 of 3 runs"):
        hj.run_batch("plan.toml", "out", workers=0)


@pytest.mark.slow
def test_a_killed_batch_resumes_to_the_same_tables(reference, tmp_path, start, until):
    (tmp_path / "plan.toml").write_text(PLAN)
    arguments = ["batch", tmp_path / "plan.toml", "--out", tmp_path, "--workers", 1]
    first = start("-m", "herring_jax", *arguments)
    until(lambda: list(tmp_path.glob("jobs/*.zip")))
    first.kill()
    first.wait()
    resumed = hj.run_batch(tmp_path / "plan.toml", tmp_path)
    assert 0 < resumed["reused"].sum() < 4
    assert tables(tmp_path) == tables(reference[1])


@pytest.mark.slow
def test_dask_gives_the_same_tables_although_it_loses_a_worker(
    reference, cluster, tmp_path, start, until
):
    (tmp_path / "plan.toml").write_text(PLAN)
    arguments = ["batch", tmp_path / "plan.toml", "--out", tmp_path, "--scheduler", cluster.address]
    running = start("-m", "herring_jax", *arguments)
    workers = cluster.scheduler.scheduler.workers
    until(lambda: all(each.processing for each in list(workers.values())))
    cluster.workers[0].kill()
    assert running.wait() == 0
    assert tables(tmp_path) == tables(reference[1])


@pytest.mark.slow
def test_a_posterior_in_a_worker_has_the_draws_of_a_direct_one(tmp_path):
    settings = {"seed": 3, "chains": 2, "draws": 30}
    plan = {"stocks": "SOG", "models": "easm-2", "method": "sample", "reports": False}
    with pytest.warns(hj.ConvergenceWarning):
        direct = hj.sample(hj.load(stocks="SOG"), "easm-2", **settings)
    with pytest.warns(hj.ConvergenceWarning):
        row = hj.run_batch(plan | settings, tmp_path, workers=1).iloc[0]
    assert (row["status"], row["draws"]) == ("not converged", 60)
    assert (
        hj.open_run(tmp_path / row["run"]).draws()["posterior"].equals(direct.draws()["posterior"])
    )
    assert not pd.read_csv(tmp_path / "risk.csv")["converged"].any()
